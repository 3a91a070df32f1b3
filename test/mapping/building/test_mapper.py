import itertools
import sys
from dataclasses import replace

import numpy as np
import pytest
from helpers import assert_close, follow, mapped, recorded, town

from psu_registration_ros import InputError, LidarOdometry, Mapper, PsuError, Status
from psu_registration_ros.geometry import from_xyz_rpy, inverse, separation, shift, transform
from psu_registration_ros.mapping.building.pose_graph import Edge, PoseGraph
from psu_registration_ros.simulation import simulate
from tools.simulated_robot import follow_aided


def moved(estimate, T, **changes):
    return replace(
        estimate, pose=T @ estimate.pose, sensor_pose=T @ estimate.sensor_pose, **changes
    )


def drifting(estimates):
    """As an odometry would give them that veers by 3 degrees in 400 m."""
    veer, result = from_xyz_rpy([0, 0, 0, 0, 0, np.radians(0.015)]), [estimates[0]]
    for before, estimate in itertools.pairwise(estimates):
        pose = result[-1].pose @ inverse(before.pose) @ estimate.pose @ veer
        result.append(replace(estimate, pose=pose, sensor_pose=pose))
    return result


def truth_of(drive, estimates):
    return drive.poses([estimate.stamp for estimate in estimates])


def assert_loops_are_right(mapper, truth):
    assert len(mapper.loops) >= 3
    for i, j, T_i_j in mapper.loops:
        assert_close(T_i_j, inverse(truth[i]) @ truth[j], 0.3, 0.6)


def test_a_loop_takes_out_the_drift():
    drive, _, estimates = town()
    truth, estimates = truth_of(drive, estimates), drifting(estimates)
    mapper = mapped(estimates)
    assert separation(estimates[200].pose, truth[200])[0] > 2
    assert_loops_are_right(mapper, truth)
    assert mapper.poses().shape == (240, 4, 4)
    assert np.linalg.norm((mapper.poses() - truth)[:, :3, 3], axis=1).max() < 0.8
    assert_close(mapper.T_map_odom @ estimates[-1].pose, mapper.poses()[-1], 1e-6, 1e-4)


def test_a_street_driven_the_other_way_closes_loops():
    drive, _, estimates = town()
    turn = from_xyz_rpy([0, 0, 0, 0, 0, np.pi])
    back = [
        replace(e, pose=e.pose @ turn, sensor_pose=e.pose @ turn, points=transform(turn, e.points))
        for e in estimates[79:0:-1]
    ]
    truth = truth_of(drive, estimates[:80])
    assert_loops_are_right(mapped(estimates[:80] + back), np.vstack([truth, truth[79:0:-1] @ turn]))


def test_a_loop_joins_the_pieces_after_a_restart():
    drive, _, estimates = town()
    truth, elsewhere = truth_of(drive, estimates), from_xyz_rpy([500, -80, 3, 0, 0, 3.0])
    later = [moved(estimates[150], elsewhere, status=Status.RESTARTED)]
    later += [moved(estimate, elsewhere) for estimate in estimates[151:]]
    mapper = mapped(estimates[:60] + later[:10])
    assert mapper.pieces == 2
    for estimate in later[10:]:
        mapper.add(estimate)
    assert mapper.pieces == 1
    assert_close(mapper.poses()[60], truth[150], 0.5, 0.5)


@pytest.mark.parametrize(
    "read",
    [
        lambda mapper: mapper.poses(),
        lambda mapper: mapper.T_map_odom,
        lambda mapper: mapper.pieces,
        lambda mapper: mapper.overview(1000),
        lambda mapper: mapper.map().points,
    ],
)
def test_what_is_read_holds_every_estimate_on_any_number_of_threads(read):
    estimates = town()[2][:24]
    estimates = [*estimates[:-1], moved(estimates[-1], shift([9, 0, 0]), status=Status.RESTARTED)]
    results = []
    for mapper in (Mapper(threads=1), Mapper(threads=2)):
        for estimate in estimates:
            mapper.add(estimate)
        results.append(read(mapper))
    assert np.array_equal(*results)


def test_poses_and_loops_are_the_bases():
    drive, _, estimates = town()
    mount = from_xyz_rpy([1, 0.5, 1.7, 0, 0, 1])
    on_robot = [replace(moved(e, mount), pose=mount @ e.pose @ inverse(mount)) for e in estimates]
    truth = mount @ truth_of(drive, estimates) @ inverse(mount)
    mapper = mapped(on_robot)
    assert_loops_are_right(mapper, truth)
    assert_close(mapper.poses()[-1], truth[-1], 0.3, 0.5)


def test_memory_follows_the_area_and_not_the_laps():
    drive = simulate("room", 60, speed=2.8 * 2 * np.pi / 6, swing=0, skew=False)
    lap = follow(LidarOdometry(), drive)
    mapper, held = Mapper(), []
    for number in range(5):
        for estimate in lap[bool(number) :]:
            mapper.add(estimate)
        assert mapper.pieces == 1
        held.append(sum(len(submap.cloud.points) for submap in mapper._submaps))
    assert held[-1] < 1.1 * held[1]
    assert mapper.loops


def test_the_map_turns_along_when_gravity_levels_the_odometry():
    drive, scans = recorded("street", 30)
    pitched = from_xyz_rpy([0, 0, 0, 0, 0.25, 0])
    scans = [scan._replace(points=transform(inverse(pitched), scan.points)) for scan in scans]
    imu = [(stamp, w @ pitched[:3, :3], a @ pitched[:3, :3]) for stamp, w, a in drive.imu()]
    estimates = follow_aided(LidarOdometry(), scans, imu)
    truth = inverse(pitched) @ truth_of(drive, estimates)[-1] @ pitched
    assert np.degrees(separation(inverse(estimates[0].pose) @ estimates[-1].pose, truth)[1]) > 2
    poses = mapped(estimates).poses()
    assert_close(inverse(poses[0]) @ poses[-1], truth, 0.1, 0.2)
    assert_close(poses[-1], estimates[-1].pose, 1e-6, 1e-4)


def pitched_run(radians):
    drive, scans = recorded("street", 30)
    R = from_xyz_rpy([0, 0, 0, 0, radians, 0])[:3, :3]
    scans = [scan._replace(points=scan.points @ R) for scan in scans]
    return follow_aided(LidarOdometry(), scans, [(t, w @ R, a @ R) for t, w, a in drive.imu()])


@pytest.mark.parametrize("is_joined", [False, True])
def test_a_restart_on_a_slope_leaves_the_earlier_map_level(is_joined):
    earlier = pitched_run(0)[:3] if is_joined else town()[2][60:70]
    mapper = mapped(earlier + (later := pitched_run(0.25)))
    assert mapper.is_linked == is_joined
    assert_close(mapper.poses()[len(earlier) - 1], earlier[-1].pose, 0.05, 0.1)
    assert np.allclose(mapper.poses()[-1, 2, :3], later[-1].pose[2, :3], atol=0.03)


def test_a_set_pose_moves_the_odom_frame_and_not_the_map():
    (drive, scans), odometry = recorded("street", 30), LidarOdometry()
    for reading in drive.imu():
        odometry.add_imu(*reading)
    estimates = follow(odometry, scans[:20])
    taken = odometry.set_pose(from_xyz_rpy([100, 0, 5, 0.1, 0.1, 2]))
    assert np.allclose(taken[:3, 3], [100, 0, 5])
    assert np.allclose(taken[2, :3], estimates[-1].pose[2, :3])  # Gravity sets the tilt.
    mapper = mapped(estimates := estimates + follow(odometry, scans[20:]))
    assert (mapper.pieces, mapper.loops) == (1, [])
    poses = mapper.poses()
    assert_close(inverse(poses[0]) @ poses[-1], truth_of(drive, estimates)[-1], 0.1, 0.5)
    assert_close(mapper.T_map_odom @ estimates[-1].pose, poses[-1], 1e-6, 1e-4)


def test_a_start_under_a_cover_does_not_hold_the_maps_frame():
    inside = np.random.default_rng(0).normal(size=(3000, 3))
    inside *= 0.6 / np.linalg.norm(inside, axis=1, keepdims=True)
    estimates = follow(LidarOdometry(), [(inside, -0.1), *town()[1][:3]])
    assert [each.status for each in estimates[:2]] == [Status.STARTED, Status.RESTARTED]
    assert mapped(estimates).is_linked


def test_every_estimate_gets_a_pose():
    odometry, scans = LidarOdometry(), recorded("street", 30)[1]
    mapper = Mapper()
    assert mapper.poses().shape == (0, 4, 4)
    estimates = follow(odometry, [(np.empty((0, 3)), -1.0), *scans[:3], scans[2]])
    mapper.add(estimates[0])
    with pytest.raises(InputError, match="no map yet"):
        mapper.map()
    for estimate in estimates[1:]:
        mapper.add(estimate)
    assert np.allclose(mapper.poses(), [estimate.pose for estimate in estimates])
    assert len(mapper.map().points) > 1000


def test_the_graph_throws_out_a_loop_that_the_others_contradict():
    graph, sigmas = PoseGraph(), np.repeat([0.05, 0.002], 3)
    step = from_xyz_rpy([5, 0, 0, 0, 0, 2 * np.pi / 20])
    for node in range(30):
        graph.add_node(step if node else np.eye(4), sigmas, 0.25)
    graph.add_loops([Edge(node, node + 20, np.eye(4), sigmas, 0.1) for node in range(6)])
    graph.add_loops([Edge(7, 27, shift([4, 0, 0]), sigmas, 0.1)])
    assert [loop.a for loop in graph.loops] == list(range(6))
    assert_close(graph.poses[27], graph.poses[7], 0.01, 0.05)


def test_a_missing_gtsam_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "gtsam", None)
    with pytest.raises(PsuError, match=r"needs GTSAM.*constraints/.*\.\[mapping\]"):
        Mapper()


def test_a_snapshot_is_not_changed_by_what_is_mapped_after_it():
    estimates = drifting(town()[2])
    mapper = mapped(estimates[:100])
    points, make_map = mapper.map().points, mapper.snapshot()
    for estimate in estimates[100:]:
        mapper.add(estimate)
    assert mapper.loops
    assert np.array_equal(make_map().points, points)


def test_a_change_of_base_gives_the_map_that_the_base_would_have_had():
    scans, estimates = (each[:40] for each in town()[1:])
    mount = from_xyz_rpy([1, 0.5, 1.7, 0, 0.3, 1])
    timely = follow(LidarOdometry(T_base_sensor=mount), scans)
    mapper = mapped(estimates[:30])
    mapper.change_base(timely[30])
    for estimate in timely[30:]:
        mapper.add(estimate)
    assert mapper.pieces == 1
    assert np.allclose(mapper.poses(), [estimate.pose for estimate in timely], atol=1e-3)
    assert_close(mapper.map().locate(scans[3].points).T_map_sensor, timely[3].sensor_pose, 0.1, 0.3)
