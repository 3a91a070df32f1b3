import itertools

import numpy as np
import pytest
from helpers import assert_close, random_motion, recorded

from psu_registration_ros import register
from psu_registration_ros.geometry import from_xyz_rpy, inverse, transform
from psu_registration_ros.odometry.tracking_map import TrackingMap
from psu_registration_ros.registration.posterior import ANYWHERE, Posterior, Proposals
from psu_registration_ros.registration.refinement import Fit
from psu_registration_ros.scans.range_image import look_at, pixel_of, range_image
from psu_registration_ros.scans.sweep import Returns
from psu_registration_ros.settings import OdometrySettings
from psu_registration_ros.simulation import scenes, simulate
from psu_registration_ros.simulation.drives import ray_caster


def box(rng, corner, size):
    """Points on all six faces, one to a square millimetre."""
    faces = []
    for axis, side in itertools.product(range(3), (0, 1)):
        faces.append(rng.random((int(1e6 * np.prod(size) / size[axis]), 3)))
        faces[-1][:, axis] = side
    return np.concatenate(faces) * size + corner


def block(rng, boss):
    points = box(rng, (0, 0, 0), (0.09, 0.05, 0.03))
    if boss:
        points = np.concatenate([points, box(rng, (0.005, 0.005, 0.03), (boss, boss, boss))])
    return points + rng.normal(0, 2e-4, points.shape)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("boss", [0, 0.012, 0.03])
def test_a_part_is_never_valid_the_wrong_way_round(boss, seed):
    rng = np.random.default_rng(seed)
    T = random_motion(rng, 0.3)
    result = register(block(rng, boss), transform(T, block(rng, boss)))
    if result.valid:
        assert_close(result.T_target_source, T, 0.002, 1)
    else:
        assert "ambiguous" in result.reason
    assert boss or not result.valid


def test_corridors_that_share_only_their_shell_are_not_valid():
    clouds = [simulate("corridor", 1, skew=False, seed=seed).scan(0).points for seed in range(6)]
    assert not any(register(a, b).valid for a, b in itertools.combinations(clouds, 2))


def test_the_same_corridor_is():
    drive, scans = recorded("corridor", 21, skew=False)
    result = register(scans[20].points, scans[0].points)
    assert result.valid
    assert_close(result.T_target_source, drive.poses([0, 2])[1], 0.05, 0.5)


@pytest.mark.parametrize("scene", ["street", "room"])
@pytest.mark.parametrize(
    "stretch", [(1, -1, 1), (1.015,) * 3, (0.97,) * 3, (1.2, 1.2, 1.2), (1.3, 1, 1)]
)
def test_clouds_that_no_rigid_motion_fits_are_not_valid(scene, stretch):
    scans = recorded(scene, 30, skew=False)[1]
    assert not register(scans[3].points * stretch, scans[0].points).valid


def test_vehicles_that_moved_between_the_scans_refuse_nothing():
    drive = simulate("street", 60, skew=False, parked=True, traffic=True)
    result = register(drive.scan(55).points, drive.scan(0).points)
    assert result.valid
    assert_close(result.T_target_source, np.eye(4), 0.05, 0.2)


@pytest.mark.parametrize("seed", range(3))
def test_an_object_is_found_in_a_scan_that_is_mostly_ground(seed):
    feet = (4, 2.5, 0), (3.35, 2.5, 0.8), (4.55, 2.25, 0.8), (5.3, 2.7, 0.2)
    sizes = (2, 1, 0.8), (0.7, 1, 0.8), (0.3, 0.3, 0.5), (0.6, 0.4, 0.3)
    rng, machine = np.random.default_rng(seed), np.concatenate([*map(scenes.box, feet, sizes)])

    def seen(triangles, eye, count):
        rays = np.column_stack([np.tile(eye, (count, 1)), rng.normal(size=(count, 3))])
        ranges = ray_caster(triangles).cast_rays(rays.astype(np.float32))["t_hit"].numpy()
        points = eye + rays[:, 3:] * np.minimum(ranges, 1e3)[:, None]
        return points[np.linalg.norm(points, axis=1) < 30] - (7, -0.5, 2)

    scan = seen(np.concatenate([machine, scenes.ground(0)]), (7, -0.5, 2), 300_000)
    eyes = itertools.product((0, 7), (-1, 5), [3])
    model, T = np.concatenate([seen(machine, eye, 100_000) for eye in eyes]), random_motion(rng)
    result = register(transform(inverse(T), model), scan)
    assert result.valid
    assert np.abs(transform(result.T_target_source @ inverse(T), model) - model).max() < 0.05


def test_a_large_source_is_found_on_a_small_target():
    drive, scans = recorded("street", 30, skew=False)
    target = scans[0].points[scans[0].points[:, 0] > 3]
    result = register(scans[5].points, target)
    assert result.valid
    assert_close(result.T_target_source, drive.poses([0, 0.5])[1], 0.05, 0.2)
    ours, theirs = result.matches[result.inliers].transpose(1, 0, 2)
    assert (
        np.linalg.norm(transform(result.T_target_source, ours) - theirs, axis=1).max() < result.T_r
    )


def weighed(*others, prior=ANYWHERE):
    """The verdict on the true pose of a street's scan, and on poses at these steps from it."""
    settings, still, (drive, scans) = OdometrySettings(), np.zeros(6), recorded(skew=False)
    first, later = (Returns.of(*scans[n], settings).thinned(0.4) for n in (0, 3))
    map_, truth = TrackingMap(1.2, len(scans[0].points), settings), drive.poses([0, 0.3])[1]
    map_.begin(first, still, np.eye(4))
    posterior = Posterior(map_.describe(later, still))
    proposals = Proposals(posterior, map_.surfaces, None, lambda _: prior)
    for step in others:
        proposals.add(Fit.unrefined(truth @ from_xyz_rpy(step), still), map_.keyframes.latest.posed)
    return posterior.verdict, truth


@pytest.mark.parametrize("wrong", [(3, 0, 0, 0, 0, 0), (0, 2, 0, 0, 0, 0), (0, 0, 0, 0, 0, 3.1)])
def test_the_true_pose_beats_a_wrong_one_which_does_not_beat_nowhere(wrong):
    verdict, truth = weighed(wrong, np.zeros(6))
    assert verdict.reason == ""
    assert np.allclose(verdict.best.fit.pose, truth)
    alone, _ = weighed(wrong)
    assert not alone.fits
    assert alone.reason


def test_the_odds_go_with_the_prior():
    sought, expected = (weighed(np.zeros(6), prior=prior)[0] for prior in (ANYWHERE, 50))
    assert expected.odds == pytest.approx(sought.odds * 50 / ANYWHERE)
    assert (sought.is_certain, expected.is_certain) == (False, True)


def test_the_range_image_agrees_with_a_search_over_all_rays():
    rng = np.random.default_rng(0)
    rays = rng.normal(size=(3000, 3)) * (1, 1, 0.2)
    rays /= np.linalg.norm(rays, axis=1, keepdims=True)
    ranges = rng.uniform(5, 30, len(rays))
    image = range_image(rays * ranges[:, None])
    clearances = look_at(image, 10 * rays[:100], 0.5)[0]  # Half a metre is 2.9 degrees here.
    for ray, nearest in zip(rays, 10 + clearances, strict=False):
        angles = np.degrees(np.arccos(np.clip(rays @ ray, -1, 1)))
        assert ranges[angles < 6.5].min() - 1e-4 <= nearest <= ranges[angles < 2].min() + 1e-4
    clearances, surrounded = look_at(image, np.array([[0, 0, 10.0], [np.nan, 0, 0]]), 0.5)
    assert (clearances == -np.inf).all()
    assert not surrounded.any()


@pytest.mark.parametrize("radius", [0.01, 0.3, 5.0])
def test_a_look_takes_in_a_square_of_pixels_that_wraps_around(radius):
    rng = np.random.default_rng(0)
    image = range_image(rng.normal(size=(4000, 3)) * 10)
    points = rng.normal(size=(600, 3)) * 5
    points[:200, 1] *= 0.02  # At the seam behind the sensor, and straight ahead.
    pixels, beams = image[:, 8 : 8 + 360], np.arange(180)
    for point, clearance, surrounded in zip(points, *look_at(image, points, radius), strict=True):
        (row, column), distance = pixel_of(*point), np.linalg.norm(point)
        half = np.clip(np.degrees(radius / distance), 0.5, 8)
        i = beams[(beams >= np.floor(row - half)) & (beams <= row + half)]
        j = np.arange(np.floor(column - half), np.floor(column + half) + 1).astype(int)
        rays = pixels[np.ix_(i, j % 360)]
        i, j = i[np.isfinite(rays).any(axis=1)] + 0.5, j[np.isfinite(rays).any(axis=0)] + 0.5
        assert clearance == pytest.approx(float(rays.min()) - distance if len(i) else -np.inf)
        assert surrounded == (len(set(i < row)) + len(set(j < column)) == 4)
