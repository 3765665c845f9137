"""The fleet in other people's simulators, whose true states are the judge."""
