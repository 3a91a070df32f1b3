"""What the launch files start, and that the shipped parameters fit our nodes."""

import runpy
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace
from xml.etree import ElementTree

import pytest
import yaml

from psu_registration_ros import PsuError, SettingError
from psu_registration_ros.ros.bringup.arguments import arguments
from psu_registration_ros.ros.bringup.other_nodes import other_nodes, require_installed
from psu_registration_ros.ros.bringup.own_nodes import own_nodes
from psu_registration_ros.ros.bringup.wiring import Process, Wiring

LAUNCH = Path(__file__).parents[2] / "launch"


@pytest.fixture
def plan(monkeypatch):
    """The processes of a launch file by executable. The wheels have no `launch` to run them."""

    def described(recording, required, use="", **defaults):
        return recording, use, arguments(recording, required, use, defaults)

    monkeypatch.setenv("ROS_DISTRO", "jazzy")
    module = SimpleNamespace(launch_description=described)
    monkeypatch.setitem(sys.modules, "psu_registration_ros.ros.launching", module)

    def planned(name, **given):
        file = runpy.run_path(str(LAUNCH / f"{name}.launch.py"))
        recording, use, declared = file["generate_launch_description"]()
        assert given.keys() <= declared.keys()
        wiring = Wiring({k: each.default for k, each in declared.items()} | given, recording, use)
        return {p.executable: p for p in [*own_nodes(wiring), *other_nodes(wiring)]}

    return planned


def parameters(process, *names):
    values = yaml.safe_load(Path(process.files[0]).read_text())
    for name in names:
        values = values[name]
    return values["ros__parameters"]


def test_the_plain_launches_add_nothing(plan):
    assert list(plan("odometry")) == ["odometry_node"]
    assert plan("odometry")["odometry_node"].parameters == {"find_topic": True}
    assert list(plan("kitti", input="drive")) == ["odometry_node", "psu", "rviz2"]
    localising = plan("localization", map="a.psumap", bag="b", wheel_frame="wheels")
    assert localising["mapping_node"].parameters["map"] == "a.psumap"
    assert {"--wait-for=mapping", "--wheel-frame=wheels"} < set(localising["psu"].arguments)


def test_the_filter_owns_tf_and_fuses_only_what_there_is(plan):
    processes = plan("robot_localization", imu_topic="gyro", odom_topic="lidar", namespace="a")
    odometry = processes["odometry_node"].parameters
    assert (odometry["publish_tf"], odometry["resume_from_tf"]) == (False, True)
    ekf = parameters(processes["ekf_node"], "/a/ekf_filter_node")
    assert (ekf["odom0"], ekf["imu0"], ekf["two_d_mode"]) == ("/a/lidar", "/a/gyro", False)
    assert "odom1" not in ekf
    assert all(ekf["odom0_config"][:12])
    assert ekf["smooth_lagged_data"]


def test_nav2_gets_flat_frames_and_this_robots_names(plan):
    names = {"base_frame": "feet", "odom_frame": "local", "map_frame": "site", "grid_topic": "grid"}
    processes = plan("nav2", map="a.psumap", ekf="true", namespace="a", **names)
    assert processes["odometry_node"].parameters["planar"]
    assert parameters(processes["ekf_node"], "/a/ekf_filter_node")["two_d_mode"]
    planner = processes["planner_server"]
    costmap = parameters(planner, "/a/global_costmap", "global_costmap")
    assert (costmap["global_frame"], costmap["robot_base_frame"]) == ("site", "feet")
    assert costmap["static_layer"]["map_topic"] == "/a/grid"
    assert costmap["obstacle_layer"]["lidar"]["topic"] == "/a/odometry_node/scan"
    assert parameters(planner, "/a/local_costmap", "local_costmap")["global_frame"] == "local"
    navigator = parameters(planner, "/a/bt_navigator")
    assert navigator["odom_topic"] == "/a/odometry/filtered"
    tree = processes["bt_navigator"].parameters["default_nav_to_pose_bt_xml"]
    assert ElementTree.parse(tree).find(".//FollowPath").attrib
    assert set(processes["lifecycle_manager"].parameters["node_names"]) < processes.keys()


def test_the_simulated_robot_is_wired_to_the_odometry(plan):
    processes = plan("nav2", simulate="true", start="3,6,1.5", topic="cloud")
    odometry, robot = processes["odometry_node"], processes["simulator_node"]
    assert odometry.remappings == robot.remappings
    assert robot.parameters["start"] == [3, 6, 1.5]
    wanted = {"wheel_topic": "wheel_odom", "imu_topic": "imu", "planar": True}
    assert odometry.parameters == wanted


def test_slam_toolbox_gets_our_scans_and_is_the_only_mapper(plan):
    processes = plan("slam_toolbox", base_frame="feet")
    assert "mapping_node" not in processes
    converter = processes["pointcloud_to_laserscan_node"]
    assert converter.remappings == (("cloud_in", "odometry_node/scan"),)
    assert parameters(converter, "/pointcloud_to_laserscan")["target_frame"] == "feet"
    assert parameters(converter, "/slam_toolbox")["base_frame"] == "feet"


def test_a_users_own_file_is_left_as_it_is(plan, tmp_path):
    (own := tmp_path / "mine.yaml").touch()
    assert plan("nav2", nav2_params=str(own))["planner_server"].files == (str(own),)


@pytest.mark.parametrize(("comment", "is_ours"), [("", False), ("# ", True)])
def test_a_users_file_gets_our_behaviour_tree_unless_it_names_one(plan, tmp_path, comment, is_ours):
    name, own = "default_nav_to_pose_bt_xml", tmp_path / "mine.yaml"
    own.write_text(f"bt_navigator:\n  ros__parameters:\n    {comment}{name}: mine.xml\n")
    assert (name in plan("nav2", nav2_params=str(own))["bt_navigator"].parameters) == is_ours


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"nav2_params": "absent.yaml"}, "no file absent.yaml"),
        ({"simulate": "true", "bag": "b"}, "not both"),
        ({"simulate": "true", "use_sim_time": "true"}, "real time"),
        ({"simulate": "true", "start": "1,2"}, "a list of 3 numbers"),
        ({"ekf": "true", "publish_tf": "true"}, "publish_tf to false"),
        ({"ekf": "maybe"}, "true or false"),
        ({"bag": "b", "rate": "fast"}, "rate, unless it is lock_step, must be a number"),
        ({"topic": "my points"}, "topic must be words"),
        ({"imu_topic": "imu/"}, "imu_topic must be words"),
        ({"namespace": "1st"}, "namespace must be words"),
    ],
)
def test_a_wrong_argument_is_named(plan, given, cause):
    with pytest.raises(SettingError, match=cause):
        plan("nav2", **given)


@pytest.mark.parametrize("argument", ["config", "nav2_params", "ekf_params"])
def test_a_damaged_file_is_named(plan, tmp_path, argument):
    (own := tmp_path / "mine.yaml").write_text("a: &a [*a]")
    with pytest.raises(SettingError, match=f"^{own}, line 1: .*holds itself$"):
        plan("nav2", ekf="true", **{argument: str(own)})


@pytest.mark.parametrize(
    ("distro", "given", "is_stamped"),
    [
        ("humble", "", False),
        ("jazzy", "", False),
        ("jazzy", "true", True),
        ("kilted", "", True),
        ("kilted", "false", False),
        ("lyrical", "", True),
    ],
)
def test_nav2_and_the_robot_agree_on_cmd_vel(plan, monkeypatch, distro, given, is_stamped):
    monkeypatch.setenv("ROS_DISTRO", distro)
    processes = plan("nav2", simulate="true", stamped_cmd_vel=given)
    assert processes["simulator_node"].parameters["stamped_cmd_vel"] == is_stamped
    for server in ("controller_server", "behavior_server"):
        told = processes[server].parameters.get("enable_stamped_cmd_vel")
        assert told == (None if distro == "humble" else is_stamped)


def test_cmd_vel_follows_a_users_file_unless_the_argument_is_given(plan, tmp_path):
    own = tmp_path / "mine.yaml"
    own.write_text("/**:\n  ros__parameters:\n    enable_stamped_cmd_vel: true\n")
    for given, is_stamped in (("", True), ("false", False)):
        processes = plan("nav2", simulate="true", nav2_params=str(own), stamped_cmd_vel=given)
        assert processes["simulator_node"].parameters["stamped_cmd_vel"] == is_stamped
        assert processes["behavior_server"].parameters["enable_stamped_cmd_vel"] == is_stamped


@pytest.mark.parametrize("own", ["", str(LAUNCH.parent / "config/nav2.yaml")])
@pytest.mark.parametrize("distro", ["humble", "jazzy", "kilted", "lyrical"])
def test_each_distributions_nav2_gets_only_what_it_accepts(plan, monkeypatch, distro, own):
    monkeypatch.setenv("ROS_DISTRO", distro)
    processes, is_humble = plan("nav2", nav2_params=own), distro == "humble"
    navigator, behaviours = processes["bt_navigator"], processes["behavior_server"]
    tree = ElementTree.parse(navigator.parameters["default_nav_to_pose_bt_xml"])
    assert len(tree.findall(".//*[@error_code_id]")) == (0 if is_humble else 2)
    assert tree.find(".//FollowPath").get("path") == "{path}"
    assert behaviours.parameters.get("global_frame") == ("odom" if is_humble else None)
    text = Path(navigator.files[0]).read_text()
    assert "error_code_names" not in text  # Nav2 throws at it from Kilted on.
    assert "nav2_behaviors" not in text  # Humble spells these plugins with a slash.


def test_humble_refuses_stamped_commands(plan, monkeypatch):
    monkeypatch.setenv("ROS_DISTRO", "humble")
    with pytest.raises(SettingError, match="Humble's Nav2 sends only Twist"):
        plan("nav2", stamped_cmd_vel="true")


_WITHOUT_OUR_LIBRARIES = """
import runpy, sys
from types import SimpleNamespace
from unittest.mock import MagicMock

import ament_index_python, yaml

class OnlyTheSystem:
    def find_spec(self, name, *_):
        assert name.split(".")[0] in {*sys.stdlib_module_names, "psu_registration_ros"}, name

assert "numpy" not in sys.modules
sys.meta_path.insert(0, OnlyTheSystem())
for name in ("", ".actions", ".launch_description_sources"):
    sys.modules["launch" + name] = MagicMock()
for name in ("", ".actions", ".parameter_descriptions"):
    sys.modules["launch_ros" + name] = MagicMock()
from psu_registration_ros.ros import launching

launching.require_installed = launching.get_package_share_directory = str
for file in sys.argv[1:]:
    for source in ({"simulate": "true", "start": "1,2,3"}, {"input": "a", "bag": "a"}):
        launching.DeclareLaunchArgument.reset_mock()
        runpy.run_path(file)["generate_launch_description"]()
        calls = launching.DeclareLaunchArgument.call_args_list
        given = {call.args[0]: call.kwargs["default_value"] or "" for call in calls} | source
        given |= {"config": "handheld", "ekf": "true", "rviz": "true", "namespace": "a"}
        context = SimpleNamespace(launch_configurations=given, get_locals_as_dict=dict)
        print(len(launching.OpaqueFunction.call_args.kwargs["function"](context)))
"""


@pytest.mark.parametrize("distro", ["humble", "kilted"])
def test_a_whole_launch_needs_only_yaml_and_ros(monkeypatch, distro):
    """apt's ros2 runs it on the system's Python, while our libraries are in an environment."""
    monkeypatch.setenv("ROS_DISTRO", distro)
    files = list(LAUNCH.glob("*.launch.py"))
    words = [sys.executable, "-c", _WITHOUT_OUR_LIBRARIES, *files]
    counts = subprocess.check_output(words, cwd=LAUNCH.parent).split()
    assert len(counts) == 2 * len(files) > 0
    assert min(map(int, counts)) == 4  # The odometry, its source, the filter and RViz.


def test_a_missing_package_is_named_with_its_install_command(monkeypatch, tmp_path):
    monkeypatch.setenv("AMENT_PREFIX_PATH", str(tmp_path))
    monkeypatch.setenv("ROS_DISTRO", "jazzy")
    wanted = "apt install ros-jazzy-navigation2 ros-jazzy-robot-localization$"
    with pytest.raises(PsuError, match=wanted):
        require_installed(Process(name, "") for name in ("nav2_planner", "robot_localization"))
