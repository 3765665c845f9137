"""The processes that a fleet has, and the way in which `ros2 launch` starts them."""
