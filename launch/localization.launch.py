"""The odometry, and the mapping node finding the robot in the map that `map:=` names."""

from typing import Any

from psu_registration_ros.ros.launching import launch_description


def generate_launch_description() -> Any:
    return launch_description("bag", required=False, use="localization")
