"""A simulated drive as a robot would send it: clouds, with wheels and an IMU between them."""

from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from psu_registration_ros import Estimate, LidarOdometry
from psu_registration_ros.io.frame_tree import Link
from psu_registration_ros.io.pointcloud2 import Cloud
from psu_registration_ros.io.readings import ImuReading, Reading, Sources, WheelReading
from psu_registration_ros.scans.scan import Scan
from psu_registration_ros.simulation import Drive

SOURCES = Sources(wheel_topic="/wheels", imu_topic="/imu")
_SWEEP = 0.1001  # Seconds from a scan's stamp to its last point, and a little more.


def follow_aided(
    odometry: LidarOdometry,
    scans: Iterable[Scan],
    imu: Sequence[Any] = (),
    wheels: Sequence[Any] = (),
) -> list[Estimate]:
    """Before each scan, the readings up to its end are added in the order given."""
    queues = (deque(imu), odometry.add_imu), (deque(wheels), odometry.add_wheel_odometry)
    estimates = []
    for scan in scans:
        for queue, add in queues:
            while queue and not queue[0][0] > scan.stamp + _SWEEP:
                add(*queue.popleft())
        estimates.append(odometry.process(*scan))
    return estimates


def with_readings(drive: Drive, scans: Iterable[Scan], frame: str) -> Iterator[Cloud]:
    """Stamped at their sweep's end, as a Velodyne's are, so that no reading lies in the future.

    The wheels read 3% long, and all three sensors are in `frame`.
    """
    readings: list[Reading] = [
        *(WheelReading(stamp, Link("wheels", frame, T)) for stamp, T in drive.wheels(scale=1.03)),
        *(ImuReading(stamp, frame, tuple(w), tuple(a)) for stamp, w, a in drive.imu()),
    ]
    queue, period = deque(sorted(readings, key=lambda reading: reading.stamp)), drive.lidar.period
    for points, stamp, times in scans:
        assert times is not None
        due = []
        while queue and queue[0].stamp < stamp + period + _SWEEP:
            due.append(queue.popleft())
        yield Cloud(Scan(points, stamp + period, times - period), frame, readings=tuple(due))
