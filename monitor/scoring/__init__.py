"""From a curve to its score, its alert and the records to store. Nothing here does I/O."""
