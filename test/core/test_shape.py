import ast
import re
import xml.etree.ElementTree as xml

from helpers import ROOT

import stl_mpc_core

LAYERS = [
    "arrays",
    "errors",
    "limits",
    "tuning",
    "stl",
    "world",
    "storage",
    "conditions",
    "routes",
    "planning",
    "fleet",
    "results",
    "controller",
    "mission",
    "exits",
    "importing",
    "console",
    "cli",
]
PLANNING = [
    "progress",
    "plan",
    "stops",
    "turn",
    "margins",
    "check",
    "solvers",
    "encoding",
    "mpc",
    "exported",
    "stopping",
    "routing",
    "loop_lengths",
    "schedule",
    "changes",
    "repair",
    "planner",
]
ROS = re.compile(r"rclpy|launch(_ros)?|\w+_(msgs|srvs|interfaces)|stl_mpc_agent")


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, path
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


def test_layers_import_one_way_and_the_core_has_no_ros():
    for path in (ROOT / "stl_mpc_core").rglob("*.py"):
        layer = path.relative_to(ROOT / "stl_mpc_core").parts[0].removesuffix(".py")
        for package, *below in imports(path):
            assert not ROS.fullmatch(package), path
            if (
                package == "stl_mpc_core"
                and not layer.startswith("__")
                and below[0] != "__version__"
            ):
                assert LAYERS.index(below[0]) <= LAYERS.index(layer), (path, below)


def test_plans_are_checked_with_nothing_from_the_encoder():
    files = (ROOT / "stl_mpc_core" / "planning" / "check").glob("*.py")
    used = {name[-2] for file in files for name in imports(file) if "planning" in name}
    assert used == {"verify", "contacts", "out_of_step", "plan", "turn", "stopping_room"}


def test_the_parts_of_planning_import_one_way():
    planning = ROOT / "stl_mpc_core" / "planning"
    for path in planning.rglob("[a-z]*.py"):
        part = path.relative_to(planning).parts[0].removesuffix(".py")
        for name in (name for name in imports(path) if name[:2] == ["stl_mpc_core", "planning"]):
            assert PLANNING.index(name[2]) <= PLANNING.index(part), (path, name)


def test_package_xml_declares_what_the_nodes_import():
    manifest = xml.parse(ROOT / "package.xml").getroot()
    declared = {element.text for element in manifest if element.tag.endswith("depend")}
    used = {name[0] for path in (ROOT / "stl_mpc_agent").rglob("*.py") for name in imports(path)}
    needed = {name for name in used if ROS.fullmatch(name) or name.startswith("ament")}
    assert needed - {"stl_mpc_agent", "stl_mpc_msgs"} <= declared
    assert manifest.findtext("version") == stl_mpc_core.__version__
