"""The topics and services of earlier releases remain, with their types."""

import yaml
from helpers import ROOT

from benchmarks.ros_fleet import RosFleet, wait_for

RELEASED = ROOT / "test" / "data" / "release_1_1"


def test_a_fleet_offers_what_it_did(tmp_path):
    offered = yaml.safe_load((RELEASED / "interfaces.yaml").read_text())
    with RosFleet(tmp_path, RELEASED / "tutorial" / "floor.yaml").start() as fleet:
        node = fleet.node
        wait_for(lambda: all(map(node.count_publishers, offered["topics"])))
        wait_for(
            lambda: offered["services"].keys() <= dict(node.get_service_names_and_types()).keys()
        )
        types = dict(node.get_topic_names_and_types() + node.get_service_names_and_types())
        for name, kind in {**offered["topics"], **offered["services"]}.items():
            assert types[name] == [kind]
