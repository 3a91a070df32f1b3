"""Poses as loggers and other tools export them: each gives the right ones, or names the cause."""

import numpy as np
import pytest
from helpers import random_motion
from scipy.spatial.transform import Rotation

from psu_registration_ros import InputError
from psu_registration_ros.io.files.trajectories import read_trajectory

_RANDOM = np.random.default_rng(0)
POSES = np.array([random_motion(_RANDOM) for _ in range(6)])
STAMPS = 1.7e9 + np.arange(6) / 4


@pytest.fixture
def read(tmp_path):
    def trajectory(header, pattern):
        lines = [header]
        for i, (t, T) in enumerate(zip(STAMPS.tolist(), POSES, strict=True)):
            turn = Rotation.from_matrix(T[:3, :3])
            values = {"i": i, "t": t, "ns": int(t * 4) * 250_000_000, "late": t + 0.1, "n": 2 * i}
            values |= {"sec": int(t), "nsec": int(t % 1 * 1e9)}
            values |= dict(zip("xyz", T[:3, 3].tolist(), strict=True))
            values |= dict(zip(("qx", "qy", "qz", "qw"), turn.as_quat().tolist(), strict=True))
            vectors = {"p": T[:3, 3], "mm": 1e3 * T[:3, 3], "q": turn.as_quat(), "T": T[:3]}
            vectors |= {"wq": np.roll(turn.as_quat(), 1), "R": T[:3, :3], "T4": T}
            vectors["deg"] = turn.as_euler("xyz", degrees=True)
            values |= {k: ",".join(map(str, v.ravel().tolist())) for k, v in vectors.items()}
            lines.append(pattern.format(**values))
        (tmp_path / "poses.csv").write_text("\n".join(lines))
        return read_trajectory(tmp_path / "poses.csv")

    return trajectory


def names(stem, axes="xyz"):
    return ",".join(stem.format(axis) for axis in axes)


EXPORTS = {
    "TUM": ("# timestamp tx ty tz qx qy qz qw", "{t} {x} {y} {z} {qx} {qy} {qz} {qw}"),
    "TUM in ns": ("", "{ns},{p},{q}"),
    "w first": ("t,posX,posY,posZ,quatW,quatX,quatY,quatZ", "{t},{p},{wq}"),
    "w first, bare": ("t,x,y,z,w,x,y,z", "{t},{p},{wq}"),
    "w first, in words": ("# time, position (x y z), quaternion (w x y z)", "{t},{p},{wq}"),
    "w unnamed": ("t,x,y,z,qx,qy,qz,w", "{t},{p},{q}"),
    "backward": ("qw,qz,qy,qx,z,y,x,t", "{qw},{qz},{qy},{qx},{z},{y},{x},{t}"),
    "a survey": ("GPSTime,Northing,Easting,Height,Qw,Qx,Qy,Qz,Fix", "{t},{y},{x},{z},{wq},RTK"),
    "evo": (",x,y,z,qw,qx,qy,qz", "{t},{p},{wq}"),
    "pandas": (",timestamp,x,y,z,qx,qy,qz,qw", "{i},{t},{p},{q}"),
    "EuRoC": (
        f"#timestamp, {names('p_RS_R_{} [m]')}, {names('q_RS_{} []', 'wxyz')},"
        f" {names('v_RS_R_{} [m s^-1]')}, {names('b_w_RS_S_{} [rad s^-1]')}",
        "{ns},{p},{wq},1,2,3,4,5,6",
    ),
    "rostopic echo -p": (
        "%time,field.header.seq,field.header.stamp,field.header.frame_id,"
        f"{names('field.pose.pose.position.{}')},{names('field.pose.pose.orientation.{}', 'xyzw')},"
        f"field.pose.covariance0,{names('field.twist.twist.linear.{}')}",
        "17,{i},{ns},odom,{p},{q},0.0,1,2,3",
    ),
    "bagpy": (
        f"Time,header.stamp.secs,header.stamp.nsecs,{names('transform.translation.{}')},"
        + names("transform.rotation.{}", "xyzw"),
        "{late},{sec},{nsec},{p},{q}",
    ),
    "PlotJuggler": (
        f"__time,{names('/gt/pose/orientation/{}', 'wxyz')},{names('/gt/pose/position/{}')}",
        "{t},{wq},{p}",
    ),
    "Newer College": ("#sec,nsec,x,y,z,qx,qy,qz,qw", "{sec},{nsec},{p},{q}"),
    "OpenVINS": ("# timestamp(s) tx ty tz qx qy qz qw Pr11 Pr12 Pr13", "{t},{p},{q}"),
    "MulRan": ("", "{ns},{T}"),
    "millimetres": ("t,x_mm,y_mm,z_mm,qx,qy,qz,qw", "{t},{mm},{q}"),
    "a row of units": ("t,x,y,z,qx,qy,qz,qw\nns,mm,mm,mm,-,-,-,-", "{ns},{mm},{q}"),
    "angles": ("t,x,y,z,roll [deg],pitch [deg],yaw [deg]", "{t},{p},{deg}"),
    "a matrix": ("t,tx,ty,tz,r11,r12,r13,r21,r22,r23,r31,r32,r33", "{t},{p},{R}"),
}


@pytest.mark.parametrize("name", EXPORTS)
def test_as_programs_export_them(read, name):
    poses, stamps, numbers = read(*EXPORTS[name])
    assert np.allclose(poses, POSES)
    assert np.allclose(stamps, STAMPS, rtol=0, atol=1e-6)
    assert numbers is None


@pytest.mark.parametrize(
    ("header", "pattern"),
    [("", "{n},{T}"), ("", "{n},{T4}"), ("frame,x,y,z,qx,qy,qz,qw", "{n},{p},{q}")],
)
def test_numbered_poses(read, header, pattern):
    poses, stamps, numbers = read(header, pattern)
    assert np.allclose(poses, POSES)
    assert (stamps, numbers.tolist()) == (None, [0, 2, 4, 6, 8, 10])


def test_rows_without_a_pose_are_gaps(read):
    header = "t,x,y,z,qx,qy,qz,qw\n1699999999.5,,,,,,,\n1699999999.75" + ",nan" * 7
    assert np.array_equal(read(header, "{t},{p},{q}").stamps, STAMPS)


@pytest.mark.parametrize(
    ("header", "pattern", "cause"),
    [
        ("t,x,y,z,q0,q1,q2,q3", "{t},{p},{wq}", "names no position .* but t, x, y, z, q0"),
        ("t,north,east,down,qx,qy,qz,qw", "{t},{p},{q}", "names no position"),
        ("t,lat,lon,alt,qx,qy,qz,qw", "{t},{p},{q}", "angles"),
        ("t,x,y,z,roll,pitch,yaw", "{t},{p},{deg}", "degrees or radians"),
        ("t,x,y,z", "{t},{p}", "names no position"),
        (f"t,{names('gt_{}')},{names('est_{}')},qx,qy,qz,qw", "{t},{p},{p},{q}", "several columns"),
        ("t,x,y,z,qx,qy,qz,qw", "{t},{late},{p},{q}", "8 names for 9 columns"),
        ("", "{i}00000000,{p},{q}", "give their unit"),
    ],
)
def test_what_is_not_clear_is_refused_with_the_cause(read, header, pattern, cause):
    with pytest.raises(InputError, match=rf"poses\.csv: .*{cause}"):
        read(header, pattern)
