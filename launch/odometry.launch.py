"""The odometry node, optionally with a recording and RViz. `--show-args` lists the arguments."""

from typing import Any

from psu_registration_ros.ros.launching import launch_description


def generate_launch_description() -> Any:
    return launch_description("bag", required=False)
