"""A whole fleet in one process, with its robots, lidars and network."""
