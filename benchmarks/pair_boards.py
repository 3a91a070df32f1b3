"""The solver and `register` beside their peers, and on input that holds no answer."""

import itertools
import time
from collections.abc import Callable, Iterator

import numpy as np

from psu_registration_ros import register, solve
from psu_registration_ros.features.voxels import voxel_means
from psu_registration_ros.geometry import Array, from_xyz_rpy, transform
from psu_registration_ros.simulation import simulate

from . import methods
from .data import Data, Pair
from .page import Page

SEEDS = 5
Method = Callable[[Array, Array, float, int], Array | None]


def _board(
    page: Page, title: str, pairs: list[Pair], ours: Method, name: str, peer: Method
) -> None:
    rows = []
    for label, method, seeds in (("PSU", ours, SEEDS), (name, peer, 1)):
        method(pairs[0].source, pairs[0].target, pairs[0].voxel_size, 0)
        runs = []
        for pair, seed in itertools.product(pairs, range(seeds)):
            began = time.perf_counter()
            T = method(pair.source, pair.target, pair.voxel_size, seed)
            runs.append((time.perf_counter() - began, *pair.errors(T)))
        seconds, right, metres, degrees = np.array(runs).T
        errors = f"{np.median(degrees):.2f} deg, {100 * np.median(metres):.0f} cm"
        rows.append(
            [label, f"{right.sum():.0f} of {len(right)}", f"{1e3 * seconds.mean():.0f} ms", errors]
        )
    page.table(title, ["Method", "Right", "Mean time", "Median error"], rows)


def solver(page: Page, data: Data) -> None:
    _board(
        page,
        "Given matches",
        data.matches,
        methods.psu_solve,
        "Open3D RANSAC",
        methods.open3d_ransac,
    )


def pairs(page: Page, data: Data) -> None:
    _board(
        page,
        "Two clouds, no guess",
        data.clouds,
        methods.psu_register,
        "KISS-Matcher",
        methods.kiss_matcher,
    )


def unrelated(page: Page, data: Data) -> None:
    def row(name: str, places: list[list[Array]]) -> list[object]:
        cases = [
            case for a, b in itertools.combinations(places, 2) for case in itertools.product(a, b)
        ]
        return [name, len(cases), sum(register(*case).valid for case in cases)]

    def rows() -> Iterator[list[object]]:
        if data.folder:  # A list for each place. Pairs with like names may be of the same one.
            places = [
                [scan.points for scan in s.scans[:: len(s.scans) // 3]]
                for s in data.sequences.values()
            ]
            for _, group in itertools.groupby(
                data.clouds, lambda pair: (pair.name[:5], pair.name.count("-"))
            ):
                places.append([pair.source for pair in group])
            yield row("Real scans of different places", places)
        for scene in ("street", "room", "corridor"):
            clouds = [
                [simulate(scene, 1, skew=False, seed=50 + seed).scan(0).points]
                for seed in range(15)
            ]
            yield row(f"Simulated, one {scene} against another", clouds)

    page.table("Unrelated clouds that come back valid", ["Clouds", "Pairs", "Valid"], rows())


def outlier_rates(page: Page, _data: Data) -> None:
    """2,000 matches among a street scan's points, with 10 cm of noise on the true ones."""
    points = voxel_means(simulate("street", 1, skew=False).scan(0).points, 0.3)

    def right(rate: float, seed: int, safeguards: bool) -> bool:
        rng = np.random.default_rng(seed)
        T = from_xyz_rpy([*rng.uniform(-10, 10, 2), 0, 0, 0, rng.uniform(-np.pi, np.pi)])
        source, partners = points[rng.choice(len(points), (2, 2000), replace=False)]
        true = round(2000 * (1 - rate))
        partners[:true] = source[:true] + rng.normal(0, 0.1, (true, 3))
        pair = Pair("street", source, transform(T, partners), T)
        result = solve(pair.source, pair.target, 0.6, seed=seed, safeguards=safeguards)
        return result.valid and pair.errors(result.T_target_source)[0]

    rates = (0.5, 0.8, 0.9, 0.95, 0.98, 0.99)
    rows = (
        [name, *(sum(right(rate, seed, on) for seed in range(20)) for rate in rates)]
        for name, on in (("Default", True), ("Safeguards off", False))
    )
    page.table(
        "Right answers of 20, by outlier rate", ["Solver", *(f"{rate:.0%}" for rate in rates)], rows
    )
