"""Any scenario, on simulated or real robots."""

from launch import LaunchDescription

from stl_mpc_agent.launching.descriptions import fleet_description


def generate_launch_description() -> LaunchDescription:
    return fleet_description()
