"""The agent, the scheduler and the monitor, and the tool that sends a change of mission."""
