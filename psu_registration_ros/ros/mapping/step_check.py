"""Records for an odometry that sends none: another package's, or ours in a bag that lacks them.

Its pose may leap or begin anew at any time, and nothing says so. Our own odometry therefore follows
the scans, with those poses in the place of wheels. It tests each step against the scans, leaves out
what they contradict, and takes the rest along the axes that they do not fix.
"""

from collections.abc import Callable

from ...io.frame_tree import FrameTree
from ...io.pointcloud2 import Cloud
from ...io.readings import Sources
from ...io.rig import Rig
from ...settings import MappingSettings, OdometrySettings
from ...settings.errors import InputError
from ..common.record import Record


class StepCheck:
    def __init__(
        self, settings: MappingSettings, mounts: FrameTree, warn: Callable[[str], None]
    ) -> None:
        own, sources = OdometrySettings(threads=settings.threads), Sources(settings.odom_topic)
        self._rig, self._mounts = Rig(own, mounts, sources, "", warn), mounts
        self._frames = "", ""

    def record_of(self, cloud: Cloud) -> Record:
        """The cloud's readings are the odometry's poses, the last of them its own."""
        link = cloud.readings[-1].link
        if self._mounts.chain(*(frames := (link.child, cloud.frame_id))) is None:
            raise InputError(self._mounts.missing_link(*frames))
        if frames != self._frames:
            self._rig.track(*frames)
            self._frames = frames
        for pose in cloud.readings:
            self._rig.add(pose)
        # With no point times, so that the estimate is for the same instant as that pose.
        estimate = self._rig.odometry.process(cloud.scan.points, cloud.scan.stamp)
        return Record(estimate.placed_at(link.T_parent_child), link)
