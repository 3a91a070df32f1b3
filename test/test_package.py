import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.linalg import expm

from psu_registration_ros.geometry import adjoint, cross_matrix, exp, from_xyz_rpy, inverse, log

ROOT = Path(__file__).parent.parent


def python(code, **environment):
    done = subprocess.run(
        [sys.executable, "-c", code],
        capture_output=True,
        text=True,
        cwd=ROOT,
        env=os.environ | environment,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


def test_the_core_imports_without_ros_or_open3d():
    code = (
        "import sys; sys.modules['rclpy'] = sys.modules['open3d'] = None\n"
        "from psu_registration_ros import *\n"
        "import psu_registration_ros.cli.offline_run, psu_registration_ros.io.bags.reader\n"
        "print(LidarOdometry().process([], 0).status)"
    )
    assert python(code) == "unusable"


def test_help_loads_nothing_heavy():
    code = "import sys, psu_registration_ros.cli.main; print({'numpy', 'yaml'} & {*sys.modules})"
    assert python(code) == "set()"


def test_nothing_is_left_to_compile_after_the_warm_up():
    code = """
import gc, tempfile, numpy as np
from numba.core.dispatcher import Dispatcher
from psu_registration_ros import LidarOdometry, OdometrySettings
from psu_registration_ros import Map, Mapper
from psu_registration_ros.settings import GridSettings
from psu_registration_ros.mapping.warm_up import warm_up_mapping
from psu_registration_ros.odometry.warm_up import warm_up
from psu_registration_ros.simulation import simulate

def compiled():
    kernels = [k for k in gc.get_objects() if isinstance(k, Dispatcher)]
    return {(k.py_func.__name__, s) for k in kernels for s in k.signatures}

warm_up(OdometrySettings())
before = compiled()
for options in ({}, {"refine": False, "lvlp": "ratio"}, {"elevation_correction": 0.2}):
    odometry = LidarOdometry(map_cells=20000, **options)
    for step, scene in enumerate(["room"] * 4 + ["street", "tunnel"]):
        points, _, times = simulate(scene, 30).scan(3 * step)
        odometry.process(points, step * 0.3, times)
left = compiled() - before
warm_up_mapping()
before, odometry, mapper = compiled(), LidarOdometry(), Mapper()
for row, scan in enumerate(simulate("room", 40)):
    mapper.add(odometry.process(*scan))
    if row in (0, 8):
        mapper.map().grid(0, GridSettings())
with tempfile.TemporaryDirectory() as folder:
    mapper.save(f"{folder}/map")
    for each in (Map.load(f"{folder}/map"), mapper.map(), Map.from_cloud(mapper.map().points)):
        each.grid(0, GridSettings())
        each.locate(scan.points)
        Mapper(base=each).add(odometry.process(scan.points, scan.stamp + 1))
assert mapper.map().locate(scan.points).valid
print(left | (compiled() - before))
"""
    assert python(code) == "set()"


@pytest.mark.parametrize("angle", [0, 1e-6, 0.3, 3.0])
def test_exp_log_and_adjoint(angle):
    twist = np.array([1, -2, 0.5, *(angle * np.array([0.6, 0, 0.8]))])
    generator = np.zeros((4, 4))
    generator[:3, :3], generator[:3, 3] = cross_matrix(twist[3:]), twist[:3]
    assert np.allclose(exp(twist), expm(generator))
    assert np.allclose(log(exp(twist)), twist)
    T = from_xyz_rpy([1, 2, 3, 0.1, 0.2, 0.3])
    assert np.allclose(exp(adjoint(T) @ twist), T @ exp(twist) @ inverse(T))
