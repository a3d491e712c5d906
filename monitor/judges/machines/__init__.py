"""What is particular to the cycles of a machine: the words for one unusual cycle, and the judge of a run of them."""
