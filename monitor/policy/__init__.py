"""The scoring options, and the rules that decide which curves a group accepts."""
