"""The loop that reads, scores and commits, and the threads that keep it running. `loop` states the commit order."""
