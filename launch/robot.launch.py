"""One robot's agent, on its own computer."""

from launch import LaunchDescription

from stl_mpc_agent.launching.descriptions import robot_description


def generate_launch_description() -> LaunchDescription:
    return robot_description()
