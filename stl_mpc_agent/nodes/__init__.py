"""The nodes of the agent, the scheduler, the monitor and the console, and their parts."""
