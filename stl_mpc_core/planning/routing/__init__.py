"""Plans from routes: the guess that the LP needs in a building, and why there may be none."""
