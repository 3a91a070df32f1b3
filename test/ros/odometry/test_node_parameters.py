import threading

import pytest
from helpers import recorded
from rcl_interfaces.srv import DescribeParameters, GetParameters, SetParameters
from rclpy.parameter import Parameter
from ros_helpers import call, step_through

from psu_registration_ros.ros.common.worker import Worker
from psu_registration_ros.settings import NodeSettings, declared
from tools.local_ros import NodeProcess


def set_parameter(listener, name, value):
    parameters = [Parameter(name, value=value).to_parameter_msg()]
    return call(listener, SetParameters, "set_parameters", parameters=parameters).results[0]


def test_parameters_are_described_checked_and_live(start, listener):
    start(T_r=1)
    names = list(declared(NodeSettings))
    described = dict(
        zip(
            names,
            call(listener, DescribeParameters, "describe_parameters", names=names).descriptors,
            strict=True,
        )
    )
    assert all(descriptor.description for descriptor in described.values())
    assert described["R_max"].integer_range[0].to_value == 100
    assert (
        call(listener, GetParameters, "get_parameters", names=["T_r"]).values[0].double_value == 1.0
    )

    for name, value, why in [
        ("T_r", -1, "from 0 to 100"),
        ("T_r", -1.0, "range"),
        ("T_r", "wide", "a number"),
        ("R_max", 2.5, "whole number"),
        ("odom_frame", "other", "read-only"),
    ]:
        result = set_parameter(listener, name, value)
        assert not result.successful
        assert why in result.reason

    scans = recorded("street", 30)[1]
    listener.wait_for_node(20)
    step_through(listener, scans[:2])
    assert listener.diagnostics()["T_r"] == "1"
    assert set_parameter(listener, "T_r", 2).successful
    assert set_parameter(listener, "R_max", 1).successful
    step_through(listener, scans[2:3])
    values = listener.diagnostics()
    assert (values["T_r"], values["psu_rounds"], values["restarts"]) == ("2", "1", "0")


def test_parameters_win_over_the_config_file_and_typos_are_named(start, listener, tmp_path):
    (tmp_path / "a.yaml").write_bytes(
        "T_r: 2\r\nalpha: 20\r\nuse_sim_time: true\r\n".encode("utf-8-sig")
    )
    node = start(config_file=tmp_path / "a.yaml", T_r=0.8, voxelsize=1)
    values = call(
        listener, GetParameters, "get_parameters", names=["T_r", "alpha", "use_sim_time"]
    ).values
    assert (values[0].double_value, values[1].double_value, values[2].bool_value) == (0.8, 20, True)
    assert "unknown setting 'voxelsize'; the nearest is 'voxel_size'" in node.log


@pytest.mark.parametrize(
    ("name", "value", "why"),
    [("R_max", 0, "R_max must be"), ("config_file", "none", "no such file")],
)
def test_a_bad_value_stops_the_start_with_its_reason(name, value, why):
    with NodeProcess(**{name: value}) as node:
        assert node.process.wait(60) == 2
        assert why in node.log
        assert "Traceback" not in node.log


def test_ctrl_c_while_compiling(tmp_path):
    with NodeProcess(environment={"NUMBA_CACHE_DIR": str(tmp_path)}) as node:
        node.wait_for_log("compiling kernels")
        assert node.stop() == 0
        assert "Traceback" not in node.log


def test_the_worker_drops_the_oldest_and_outlives_an_exception():
    busy, release, done = threading.Event(), threading.Event(), threading.Event()
    served, reports = [], []

    def serve(item):
        busy.set()
        release.wait()
        served.append(1 / item)
        if item == 5:
            done.set()

    worker = Worker(serve, 2, reports.append)
    worker.put(1)
    assert busy.wait(10)
    assert [worker.put(item) for item in (2, 4, 0, 5)] == [False, False, True, True]
    release.set()
    assert done.wait(10)
    worker.stop()
    assert (served, worker.dropped, worker.failed) == ([1, 0.2], 2, 1)
    assert "ZeroDivisionError" in reports[0]


def test_the_worker_is_behind_under_a_lasting_load_and_not_after_one_stall():
    arrivals, behind, done = [3, 1, 3, 3, 3, 1], [], threading.Event()

    def serve(_item):
        behind.append(worker.is_behind)
        if not arrivals:
            return done.set()
        for item in range(arrivals.pop(0)):
            worker.put(item)

    worker = Worker(serve, 1, print)
    worker.put(0)
    assert done.wait(10)
    worker.stop()
    assert behind == [False, False, False, False, True, True, False]
