"""The web page for writing a mission, and for watching and steering a fleet."""
