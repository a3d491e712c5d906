"""Time what the storm judges do for a scan, in a process of its own, with whichever release is on the path.

The argument is a file of dated tracks. All of them are indexed. Every hundredth is then calibrated against the others,
and that time is scaled up, since release 2 would take many minutes for all. The total is printed in seconds.
"""

import sys
import time
from pathlib import Path

import stormdepth

SAMPLE = 100

if hasattr(stormdepth, "__version__"):
    from stormdepth.connectors.messages.codec import decode
    from stormdepth.core.storms.novelty import SubtrackIndex
    from stormdepth.core.storms.strength import StrengthIndex, moments
    from stormdepth.core.storms.subtracks import cut_subtracks, regular_path
    from stormdepth.monitor.judges.motion import SEGMENTS, Subtracks

    def index(curves):
        motion, strength = SubtrackIndex(SEGMENTS), StrengthIndex()
        motion.expect(curve.samples for curve in curves)
        for curve in curves:
            motion.add(curve.id, cut_subtracks(regular_path(curve.samples), SEGMENTS))
            strength.put(curve.id, moments(curve))
        motion.build_spatial_index()
        strength.build_spatial_index()

        def calibrate(curve):
            judged = Subtracks.of(curve.samples, curve.tropical).judged
            if motion.most_nonconforming(judged, curve.id):
                motion.nonconformity(judged[-1], curve.id)
            strength.excesses(moments(curve), curve.id)

        return calibrate

else:  # Release 2 has no `__version__`, and no strength judge.
    from stormdepth.connectors.messages import decode
    from stormdepth.core.neighbours import StretchBank
    from stormdepth.core.stretches import cut, follow
    from stormdepth.monitor.scoring.judges.motion import SEGMENTS, Stretches

    def index(curves):
        bank = StretchBank(SEGMENTS)
        bank.expect(curve.samples for curve in curves)
        for curve in curves:
            bank.add(curve.id, cut(follow(curve.samples), SEGMENTS))

        def calibrate(curve):
            judged = Stretches.of(curve.samples, curve.tropical).judged
            if bank.strangest(judged, curve.id):
                bank.strangeness(judged[-1], curve.id)

        return calibrate


curves = [decode(line) for line in Path(sys.argv[1]).read_bytes().splitlines()]
for curve in curves[:20]:  # This compiles the functions, or loads them.
    index(curves[:100])(curve)
start = time.perf_counter()
calibrate = index(curves)
indexed = time.perf_counter()
for curve in curves[::SAMPLE]:
    calibrate(curve)
print(indexed - start + SAMPLE * (time.perf_counter() - indexed))
