"""What runs beside one robot: the agent and its parts."""
