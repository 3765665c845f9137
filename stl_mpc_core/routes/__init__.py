"""A way through a building: visits, their order, and their timing. It is only ever a guess."""
