"""Reads what was recorded, as CSV or by rosbag2, and judges it."""
