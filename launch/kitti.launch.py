"""From a KITTI folder or bag, given as `input:=`, to odometry in RViz."""

from typing import Any

from psu_registration_ros.ros.launching import launch_description


def generate_launch_description() -> Any:
    return launch_description("input", required=True, config="kitti", rviz="true")
