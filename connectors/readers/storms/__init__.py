"""Read the storm formats of agencies and models. Every reader passes its fixes to `tracks.storm`."""
