"""The simulator node, which plays the robots of a rehearsal."""
