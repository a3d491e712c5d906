"""The outlook judge: would a live storm be unusual, if it went as forecast?

`probes` applies the motion, stall and intensity judges to one forecast track. `evidence` gathers their results for all
the tracks of a forecast, `odds` turns an ensemble's counts into a probability, and `sentences` puts all that in words.
`judge` decides when an outlook begins and ends, and `notes` has what it stores for that purpose.
"""

from .judge import OutlookJudge

__all__ = ["OutlookJudge"]
