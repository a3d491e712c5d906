"""Turn a curve into its score, its alert and the records to store. Start at `scorer.py`. Nothing here does I/O."""
