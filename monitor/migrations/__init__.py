"""Code that reads the state and the pickles of earlier releases."""
