"""The base of every node: its life cycle, and the fleet's messages on the wire."""
