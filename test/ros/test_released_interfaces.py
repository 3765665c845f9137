"""The topics and services of earlier releases remain, with their types."""

import yaml
from helpers import ROOT

from benchmarks.ros_fleet import RosFleet, wait_for

DATA = ROOT / "test" / "data"


def test_a_fleet_offers_what_it_did(tmp_path):
    releases = [yaml.safe_load(path.read_text()) for path in DATA.glob("release_*/interfaces.yaml")]
    offered = {
        key: {name: kind for release in releases for name, kind in release[key].items()}
        for key in ("topics", "services")
    }
    with RosFleet(tmp_path, DATA / "release_1_1" / "tutorial" / "floor.yaml").start() as fleet:
        node = fleet.node
        wait_for(lambda: all(map(node.count_publishers, offered["topics"])))
        wait_for(
            lambda: offered["services"].keys() <= dict(node.get_service_names_and_types()).keys()
        )
        types = dict(node.get_topic_names_and_types() + node.get_service_names_and_types())
        for name, kind in {**offered["topics"], **offered["services"]}.items():
            assert types[name] == [kind]
