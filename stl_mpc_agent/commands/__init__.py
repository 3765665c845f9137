"""The commands that talk to a running fleet from a terminal."""
