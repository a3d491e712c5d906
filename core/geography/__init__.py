"""Where a position is: its distance from land, and the nearest town. The data files are made by scripts in tools/."""
