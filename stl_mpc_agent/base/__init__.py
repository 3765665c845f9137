"""What every node builds on: its life cycle, and the fleet's messages on the wire."""
