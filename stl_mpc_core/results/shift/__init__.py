"""A shift at a glance: who has been where, who answered which call, and what needs attention."""
