"""The scheduler and its parts."""
