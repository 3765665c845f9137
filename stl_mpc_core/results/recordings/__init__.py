"""The reading and judging of what was recorded, as CSV or by rosbag2."""
