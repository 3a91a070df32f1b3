import ast
import graphlib
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parent.parent / "psu_registration_ros"
# A folder may import from those before it.
LAYERS = [
    "settings",
    "kernels",
    "geometry",
    "psu",
    "features",
    "scans",
    "estimation",
    "registration",
    "odometry",
    "io",
    "mapping",
    "evaluation",
    "simulation",
    "ros",
    "cli",
]


def imported_by(folder):
    """The full name of each module that the folder's files import, as a list of its parts."""
    for file in (PACKAGE / folder).rglob("*.py"):
        here = list(file.relative_to(PACKAGE.parent).parts)
        for node in ast.walk(ast.parse(file.read_text())):
            if isinstance(node, ast.Import):
                yield from (alias.name.split(".") for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                base = here[: -node.level] if node.level else []
                module = node.module.split(".") if node.module else []
                yield from ([*base, *module, alias.name] for alias in node.names)


def test_every_folder_has_a_place():
    assert {file.name for file in PACKAGE.glob("*.py")} == {"__init__.py", "__main__.py"}
    assert {file.parent.name for file in PACKAGE.glob("*/__init__.py")} == set(LAYERS)


@pytest.mark.parametrize("folder", LAYERS)
def test_imports_point_toward_the_solver(folder):
    used = {name[1] for name in imported_by(folder) if name[0] == PACKAGE.name}
    assert not used & set(LAYERS[LAYERS.index(folder) + 1 :])


@pytest.mark.parametrize("folder", ["io", "mapping", "ros"])
def test_no_circle_between_subfolders(folder):
    inner = {file.parent.name for file in (PACKAGE / folder).glob("*/__init__.py")}
    uses = {
        sub: {name[2] for name in imported_by(f"{folder}/{sub}") if name[1:2] == [folder]}
        & inner - {sub}
        for sub in inner
    }
    assert set(graphlib.TopologicalSorter(uses).static_order()) == inner


def test_only_the_node_imports_rclpy():
    users = [folder for folder in LAYERS if any(n[0] == "rclpy" for n in imported_by(folder))]
    assert users == ["ros"]
