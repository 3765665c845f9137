"""Nav2's velocity smoother and collision monitor, between an agent and its TurtleBot."""

from launch import LaunchDescription

from stl_mpc_agent.launching.safety_chain import safety_chain_description


def generate_launch_description() -> LaunchDescription:
    return safety_chain_description()
