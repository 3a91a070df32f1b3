import contextlib

import pytest

from psu_registration_ros.ros.player import ros_session
from tools.listener import Listener
from tools.local_ros import NodeProcess


@pytest.fixture
def ros():
    with ros_session():
        yield


@pytest.fixture
def listener(ros):
    with Listener() as made:
        yield made


@pytest.fixture
def start(request):
    """Starts the real node with these parameters, and waits until the test's listener hears it."""
    with contextlib.ExitStack() as nodes:

        def started(*ros_args, **parameters):
            node = nodes.enter_context(NodeProcess(*ros_args, **parameters))
            node.wait_for_log("ready: ")
            if "listener" in request.fixturenames:
                request.getfixturevalue("listener").wait_for_discovery(
                    ": map" if parameters.get("mapping") else ": odometry"
                )
            return node

        yield started
