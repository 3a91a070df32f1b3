"""A sensor on a route through a scene."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..geometry import Array, inverse
from ..scans.scan import Scan
from ..settings.errors import InputError
from ..settings.optional import import_open3d
from . import motion_sensors, routes, scenes, stairs
from .crowd import VELOCITY, Crowd
from .lidar import Lidar

SCENES = (
    "street",
    "room",
    "corridor",
    "tunnel",
    "wall",
    "field",
    "orchard",
    "underpass",
    "town",
    "stairs",
    "concourse",
)
_INDOORS = ("room", "corridor", "tunnel", "stairs", "concourse")
_SPEEDS = {"street": 10.0, "underpass": 10.0, "town": 10.0, "concourse": 0.3}  # m/s; otherwise 1.
_TRAFFIC_LOOP = 160.0  # Metres that a passing vehicle covers before it comes round again.
_SWAY = np.array([0, 0, 1, 1, 1, 0])  # The parts of a route that a convoy does not follow.


def ray_caster(triangles: Array) -> Any:
    o3d = import_open3d()
    caster = o3d.t.geometry.RaycastingScene()
    corners = np.arange(3 * len(triangles), dtype=np.uint32).reshape(-1, 3)
    caster.add_triangles(
        o3d.core.Tensor(triangles.reshape(-1, 3).astype(np.float32)), o3d.core.Tensor(corners)
    )
    return caster


@dataclass
class Drive:
    """Scans are made when asked for, and the same index always gives the same scan."""

    lidar: Lidar
    route: routes.Route
    count: int
    seed: int
    skew: bool
    world: Any
    traffic: list[tuple[Any, Array]]
    """Lanes of vehicles, each with its velocity."""
    convoy: Any = None
    """Vehicles that keep pace, about the point on the ground below the sensor."""
    crowd: Crowd | None = None

    def __len__(self) -> int:
        return self.count

    def __iter__(self) -> Iterator[Scan]:
        return map(self.scan, range(self.count))

    def poses(self, stamps: Any) -> Array:
        """The sensor's exact poses at these instants, in the frame of the first of them."""
        poses = routes.poses_on(self.route, np.asarray(stamps, float))
        return inverse(poses[0]) @ poses

    def imu(
        self, rate: float = 100.0, noise: float = 1.0, bias: float = 1.0
    ) -> list[tuple[float, Array, Array]]:
        """Arguments for `add_imu`, in the sensor's axes.

        `noise` and `bias` are multiples of a consumer MEMS unit's.
        """
        rng = np.random.default_rng([self.seed, 1, 1])
        return motion_sensors.imu(self.route, self._stamps(rate), noise, bias, rng)

    def wheels(
        self,
        rate: float = 100.0,
        scale: float = 1.0,
        noise: float = 1.0,
        slip: tuple[float, float] = (0.0, 0.0),
    ) -> list[tuple[float, Array]]:
        """Arguments for `add_wheel_odometry`, for a base that is at the sensor.

        They read `scale` times the distance, and double that between the two stamps of `slip`.
        """
        rng = np.random.default_rng([self.seed, 1, 2])
        return motion_sensors.wheels(self.route, self._stamps(rate), scale, noise, slip, rng)

    def _stamps(self, rate: float) -> Array:
        return np.arange(0, self.count * self.lidar.period + 1.5 / rate, 1 / rate)

    def scan(self, index: int) -> Scan:
        """Stamped at the sweep's start, with point times in seconds from there."""
        lidar, rng = self.lidar, np.random.default_rng([self.seed, index])
        stamp = index * lidar.period
        offsets = lidar.column_times() * self.skew
        poses = routes.poses_on(self.route, stamp + offsets)
        phase = rng.random()
        directions, aimed = lidar.directions(phase), lidar.directions(phase, lidar.elevation_error)
        rays = np.empty((*directions.shape[:2], 6), np.float32)
        rays[..., :3] = poses[:, None, :3, 3]
        rays[..., 3:] = aimed @ poses[:, :3, :3].transpose(0, 2, 1)
        ranges = self._cast(self.world, rays)
        for lane, velocity in self.traffic:
            moment = (stamp + offsets) % (_TRAFFIC_LOOP / np.linalg.norm(velocity))
            rays[..., :3] = (poses[:, :3, 3] - np.outer(moment, velocity))[:, None]
            ranges = np.minimum(ranges, self._cast(lane, rays))
        if self.crowd is not None:
            people = ray_caster(self.crowd.around(poses[0, :3, 3], stamp))
            rays[..., :3] = (poses[:, :3, 3] - np.outer(offsets, VELOCITY))[:, None]
            ranges = np.minimum(ranges, self._cast(people, rays))
        if self.convoy is not None:
            own = routes.poses_on(lambda times: self.route(times) * _SWAY, stamp + offsets)
            rays[..., :3] = own[:, None, :3, 3]
            rays[..., 3:] = aimed @ own[:, :3, :3].transpose(0, 2, 1)
            ranges = np.minimum(ranges, self._cast(self.convoy, rays))
        hit = ranges < lidar.max_range
        measured = ranges[hit] + rng.normal(0, lidar.noise, np.count_nonzero(hit))
        points = (directions[hit] * measured[:, None]).astype(np.float32)
        times = np.broadcast_to(offsets[:, None], hit.shape)[hit].astype(np.float32)
        return Scan(points, stamp, times if self.skew else None)

    @staticmethod
    def _cast(caster: Any, rays: Array) -> Array:
        return caster.cast_rays(import_open3d().core.Tensor(rays))["t_hit"].numpy()


def _passing_traffic(start: Array) -> list[tuple[Any, Array]]:
    """Cars and a bus in a lane on either side of where the sensor starts."""
    bus = scenes.box((0, 0, 0.3), (11, 2.4, 2.9))
    lanes = []
    for aside, speed in ((3.0, -9.0), (-3.0, 6.0)):
        convoy = [(15, scenes.car()), (40, bus), (75, scenes.car()), (120, scenes.car(5))]
        vehicles = [
            scenes.placed(vehicle, (x + lap * _TRAFFIC_LOOP, aside, 0))
            for x, vehicle in convoy
            for lap in (-2, -1, 0, 1)
        ]
        lane = scenes.placed(np.concatenate(vehicles), (start[0], start[1], 0), start[5])
        lanes.append((ray_caster(lane), speed * np.array([np.cos(start[5]), np.sin(start[5]), 0])))
    return lanes


def simulate(
    scene: str = "street",
    scans: int = 100,
    *,
    lidar: Lidar | None = None,
    speed: float | None = None,
    swing: float = 0.05,
    parked: bool = False,
    traffic: bool = False,
    convoy: bool = False,
    skew: bool = True,
    seed: int = 0,
    crowd: bool = False,
) -> Drive:
    """A drive through one of `SCENES`, which `seed` furnishes.

    `speed` is in m/s, and `swing` is how far the sensor is swung about in the room, in radians.
    `traffic` passes by, and a `convoy` of three lorries keeps pace.
    A `crowd` walks along x, the way that the straight scenes run, on both sides of the sensor.
    Without `skew`, a scan is taken in one instant and has no point times.
    """
    if scene not in SCENES:
        raise InputError(f"no scene '{scene}'; there are {', '.join(SCENES)}")
    if crowd and scene == "stairs":
        raise InputError("a crowd needs a level floor, which the scene 'stairs' lacks")
    rng = np.random.default_rng(seed)
    lidar = lidar or (Lidar.wide() if scene in _INDOORS else Lidar())
    seconds = 1.0 if parked else scans * lidar.period
    speed = speed or _SPEEDS.get(scene, 1.0)
    length = speed * seconds
    if scene == "street":
        route = routes.town_drive(seconds, speed, rng)
        triangles = scenes.street(route(np.arange(0, seconds, 0.05))[:, [0, 1, 5]], rng)
    elif scene == "room":
        triangles, route = scenes.room(rng), routes.circuit(seconds, speed, rng, swing)
    elif scene == "town":
        route = routes.round_town(seconds, speed, rng)
        triangles = scenes.town(routes.town_size(length), routes.BLOCK, rng)
    elif scene == "underpass":
        route, triangles = routes.hurried(seconds, speed, rng), scenes.underpass(length, rng)
    elif scene == "stairs":
        route, triangles = stairs.climb(seconds, speed, rng), stairs.stairwell(length)
    elif scene == "concourse":
        route, triangles = routes.creep(seconds, speed, rng), scenes.concourse(length, rng)
    else:
        route = routes.straight(seconds, speed, rng)
        bare = {"tunnel": scenes.tunnel, "wall": scenes.wall, "field": scenes.ground}
        furnished = {"corridor": scenes.corridor, "orchard": scenes.orchard}
        triangles = bare[scene](length) if scene in bare else furnished[scene](length, rng)
    start = route(np.zeros(1))[0]
    if parked:
        route = lambda times: np.tile(start, (len(times), 1))  # noqa: E731
    lanes = _passing_traffic(start) if traffic else []
    lorries = ray_caster(scenes.lorries()) if convoy else None
    people = Crowd.gather(np.random.default_rng([seed, 1, 3])) if crowd else None
    return Drive(lidar, route, scans, seed, skew, ray_caster(triangles), lanes, lorries, people)
