"""The reports of `scan` and `replay`. Each is one HTML file that needs no server and has no script."""
