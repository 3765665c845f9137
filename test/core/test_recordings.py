"""rosbag2 recordings, in the forms in which they reach us."""

import sqlite3
from contextlib import closing

import numpy as np
import pytest
from helpers import ROOT, small
from rosbags.rosbag2 import StoragePlugin, Writer
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from stl_mpc_core import InputError, load_scenario, monitor
from stl_mpc_core.results.recordings.bag_files import zstd_module

STORE = get_typestore(Stores.ROS2_JAZZY)
ACTIVE_SET = "stl_mpc_msgs/msg/ActiveSet"
STORE.register(get_types_from_msg((ROOT / f"{ACTIVE_SET}.msg").read_text("utf-8"), ACTIVE_SET))
SECONDS = np.arange(101) / 25


def new(kind, *fields):
    return STORE.types[kind.replace("/", "/msg/")](*fields)


def header(seconds, frame):
    stamp = new("builtin_interfaces/Time", 100 + int(seconds), round(seconds % 1 * 1e9))
    return new("std_msgs/Header", stamp, frame)


def turned(yaw):
    return new("geometry_msgs/Quaternion", 0, 0, np.sin(yaw / 2), np.cos(yaw / 2))


def pose(x, y, yaw=0):
    return new("geometry_msgs/Pose", new("geometry_msgs/Point", x, y, 0), turned(yaw))


def odometry(seconds):
    """Along its own x at 0.5 m/s."""
    twist = new("geometry_msgs/Twist", *(new("geometry_msgs/Vector3", x, 0, 0) for x in (0.5, 0)))
    return new(
        "nav_msgs/Odometry",
        header(seconds, "odom"),
        "base",
        new("geometry_msgs/PoseWithCovariance", pose(0.5 * seconds, 0), np.zeros(36)),
        new("geometry_msgs/TwistWithCovariance", twist, np.zeros(36)),
    )


def write(path, topics, storage=StoragePlugin.SQLITE3):
    """`topics` has, by name, a function from seconds to a message."""
    with Writer(path, version=8, storage_plugin=storage) as bag:
        links = {
            topic: bag.add_connection(topic, make(0).__msgtype__, typestore=STORE)
            for topic, make in topics.items()
        }
        for seconds in SECONDS:
            for topic, link in links.items():
                data = STORE.serialize_cdr(topics[topic](seconds), link.msgtype)
                bag.write(link, round((100 + seconds) * 1e9), data)
    return path


def scenario(ros=None, **robots):
    robots = {"a": {"start": [4, 1], "ros": ros or {}}, **robots}
    return load_scenario(small(robots=robots, tasks={"up": "eventually[0,2] a.y >= 1"}))


@pytest.mark.parametrize("storage", [StoragePlugin.MCAP, StoragePlugin.SQLITE3])
def test_a_namespace_and_a_turned_origin(tmp_path, storage):
    def tracked(seconds):
        return new("geometry_msgs/PoseStamped", header(seconds, "map"), pose(0.25 * seconds, 3))

    bag = write(tmp_path / "bag", {"/lab/a/odom": odometry, "/lab/b/pose": tracked}, storage)
    both = scenario({"origin": [4, 1, np.pi / 2]}, b={"start": [0, 3], "ros": {"state": "pose"}})
    result = monitor(both, bag, out=tmp_path / "out")
    assert result.trace.states["a"][3] == pytest.approx([4, 1.75, 0, 0.5])
    assert result.trace.states["b"][3] == pytest.approx([0.375, 3, 0.25, 0])
    assert result.held and len(result.trace) == 9 and (tmp_path / "out" / "report.html").exists()


def transforms(seconds):
    """The odometry's frame faces along y, and is moved by 0.2 m after two seconds."""
    shift = new("geometry_msgs/Vector3", 4 + 0.2 * (seconds >= 2), 1, 0)
    transform = new("geometry_msgs/Transform", shift, turned(np.pi / 2))
    link = new("geometry_msgs/TransformStamped", header(seconds, "map"), "odom", transform)
    return new("tf2_msgs/TFMessage", [link])


def localised(seconds):
    where = pose(4 + 0.2 * (seconds >= 2), 1 + 0.5 * seconds, np.pi / 2)
    where = new("geometry_msgs/PoseWithCovariance", where, np.zeros(36))
    return new("geometry_msgs/PoseWithCovarianceStamped", header(seconds, "map"), where)


@pytest.mark.parametrize(
    ("origin", "topics"),
    [
        ("tf", {"/tf": transforms}),
        ("tf", {"/a/tf": transforms}),
        ({"topic": "{robot}/amcl_pose"}, {"/a/amcl_pose": localised}),
    ],
)
def test_a_localisers_corrections_are_followed(tmp_path, origin, topics):
    bag = write(tmp_path / "bag", {"/a/odom": odometry, **topics})
    result = monitor(scenario({"origin": origin}), bag)
    assert result.trace.states["a"][[2, 6]].ravel() == pytest.approx(
        [4, 1.5, 0, 0.5, 4.2, 2.5, 0, 0.5]
    )
    assert result.held and not result.warnings


def test_with_no_origin_the_warning_names_both_frames(tmp_path):
    (warning,) = monitor(scenario(), write(tmp_path / "bag", {"/a/odom": odometry})).warnings
    assert "'odom'" in warning and "'map'" in warning


def test_the_fleets_start_is_read_with_no_message_definitions(tmp_path):
    def active_set(seconds):
        fields = ("", 101 * 10**9, 1, 0, ["a"], True, False, 0.5, False, [], 0)
        return new("stl_mpc_msgs/ActiveSet", header(seconds, "map"), *fields)

    bag = write(tmp_path / "bag", {"/a/odom": odometry, "/active_set": active_set})
    with_definitions = monitor(scenario(), bag).trace.states["a"]
    with closing(sqlite3.connect(next(bag.glob("*.db3")))) as database, database:
        database.execute("DELETE FROM message_definitions")
    assert with_definitions[0, 0] == pytest.approx(0.5)
    assert (monitor(scenario(), bag).trace.states["a"] == with_definitions).all()


def test_a_folder_with_no_metadata_and_a_lone_compressed_file(tmp_path):
    bag = write(tmp_path / "bag", {"/a/odom": odometry})
    (bag / "metadata.yaml").unlink()
    zstd = zstd_module()
    (tmp_path / "x.db3.zstd").write_bytes(zstd.compress(next(bag.glob("*.db3")).read_bytes()))
    assert [len(monitor(scenario(), p).trace) for p in (bag, tmp_path / "x.db3.zstd")] == [9, 9]


@pytest.mark.parametrize(
    ("file", "message"), [("x.mcap", "not a readable"), ("x.bag", "ROS 1 bag")]
)
def test_what_cannot_be_read_is_named(tmp_path, file, message):
    (tmp_path / file).write_bytes(b"#ROSBAG V2.0")
    with pytest.raises(InputError, match=message):
        monitor(scenario(), tmp_path / file)


def test_a_state_of_another_type_is_named(tmp_path):
    with pytest.raises(InputError, match="/a/odom is a tf2_msgs/msg/TFMessage"):
        monitor(scenario(), write(tmp_path / "bag", {"/a/odom": transforms}))


def test_signals_and_levels_come_from_their_topics(tmp_path):
    def level(seconds):
        charges = (12.0, *[np.nan] * 5, 90 - 20 * seconds)  # a driver that counts to 100
        cells = [np.zeros(0, np.float32)] * 2
        fields = (*charges, 0, 0, 0, True, *cells, "", "")
        return new("sensor_msgs/BatteryState", header(seconds, ""), *fields)

    topics = {"/a/odom": odometry, "/a/battery_state": level}
    battery = {"lasts": "1h", "charges_in": "10min", "docks": "left"}
    keys = small(signals={"alarm": {}}, tasks={"near": "alarm -> a.x <= 1.1"})
    reacting = load_scenario(keys, robots={"a": {"ros": {}, "battery": battery}})
    with pytest.raises(InputError, match="signal alarm needs"):
        monitor(reacting, write(tmp_path / "silent", topics))
    topics["/signals/alarm"] = lambda seconds: new("std_msgs/Bool", 1.9 < seconds < 2.9)
    result = monitor(reacting, write(tmp_path / "bag", topics))
    assert np.flatnonzero(result.signals["alarm"]).tolist() == [4, 5]
    assert np.flatnonzero(result.robustness["near"] < 0).tolist() == [5]
    assert result.levels["a"] == pytest.approx(0.9 - 0.1 * np.arange(9), abs=1e-6)
    assert "battery" in str(result.summary["safety"]["limits_exceeded"])
