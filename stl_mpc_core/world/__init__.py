"""What the user describes: regions, robot models, and the scenario with its loader."""
