"""The reading of a user's files into a checked scenario."""
