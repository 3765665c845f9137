"""One robot's problem: plans, the encoding, the search and the solvers."""
