"""The ROS 2 nodes. They only carry messages and time to the state machines of the core."""
