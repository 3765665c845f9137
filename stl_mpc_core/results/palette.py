"""The colours of robots and tasks, the same in plots, reports and RViz."""

# Paul Tol's muted and vibrant schemes, which colour-blind readers can tell apart.
PALETTE = (
    *("#0077bb", "#ee7733", "#009988", "#aa4499", "#33bbee"),
    *("#999933", "#ee3377", "#332288", "#117733", "#882255"),
)


def colour(index: int) -> str:
    return PALETTE[index % len(PALETTE)]
