"""Solving the problem in a turn: exactly, or by the anytime search."""
