"""The room that plans keep: for feedback, for round shapes, and for stopping."""
