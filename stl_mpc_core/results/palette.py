"""The colours of robots, tasks and obstacles, the same in plots, reports and RViz."""

# Paul Tol's muted and vibrant schemes, which colour-blind readers can tell apart.
PALETTE = (
    *("#0077bb", "#ee7733", "#009988", "#aa4499", "#33bbee"),
    *("#999933", "#ee3377", "#332288", "#117733", "#882255"),
)
OBSTACLE = "#9aa1a9"


def colour(index: int) -> str:
    return PALETTE[index % len(PALETTE)]
