"""The agent and scheduler state machines, and the simulation that drives them."""
