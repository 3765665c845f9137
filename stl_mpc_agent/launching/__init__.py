"""Which processes a fleet has, and how `ros2 launch` starts them."""
