"""Which of Nav2's nodes the safety chain starts, and how they depend on one another."""

import pytest
from helpers import ROOT

from stl_mpc_agent.launching.nav2_nodes import chain_nodes, read_sections, require_features
from stl_mpc_core import SetupError

SHIPPED = read_sections(ROOT / "config" / "safety_chain.yaml")


def test_the_localiser_shares_no_manager_with_what_brakes_the_robot():
    nodes = {node.name: node for node in chain_nodes(SHIPPED, "tb/", True, "lab.yaml")}
    managed = [own.parameters["node_names"] for name, own in nodes.items() if "manager" in name]
    assert managed == [["collision_monitor", "velocity_smoother"], ["map_server", "amcl"]]
    assert nodes["amcl"].parameters["base_frame_id"] == "tb/base_footprint"


def test_humble_is_told_what_its_nav2_lacks():
    require_features("jazzy", SHIPPED, stamped=True)
    with pytest.raises(SetupError, match=r"Humble has no velocity_polygon.*stamped:=false"):
        require_features("humble", SHIPPED, stamped=True)
    require_features("humble", {"collision_monitor": {"stop": {"type": "circle"}}}, stamped=False)
