"""The adapters between the planner's states and inputs and the messages of real robots."""
