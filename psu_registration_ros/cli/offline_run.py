"""What `psu odometry` does: stream a recording through the pipeline, then write up the results."""

import argparse
import itertools
import sys
from collections import Counter
from collections.abc import Iterator

import numpy as np

from ..errors import InputError
from ..evaluation.report import render_report
from ..evaluation.run_log import RunLog
from ..evaluation.trajectory_metrics import paired, trajectory_metrics
from ..evaluation.wording import metrics_text
from ..geometry import Array, inverse
from ..io.files.clouds import write_cloud
from ..io.files.trajectories import Trajectory, kitti_line, tum_line
from ..io.inputs import open_recording
from ..io.pointcloud2 import Cloud
from ..io.readings import Sources
from ..io.recording import BASE_FRAME
from ..io.references import read_reference
from ..io.rig import Rig
from ..odometry.estimate import Status
from ..odometry.warm_up import warm_up
from ..settings import OdometrySettings
from ..settings.files import config_text
from .aid_tally import AidTally
from .failure import explain_failure
from .options import NO_ANSWER, refuse_to_replace
from .streaming import Stream

OUTPUTS = ("poses_kitti.txt", "poses_tum.txt", "settings.yaml", "report.html", "map.ply")


class OfflineRun:
    def __init__(
        self, args: argparse.Namespace, settings: OdometrySettings, robot: dict[str, str]
    ) -> None:
        """`robot` has those of the base frame and the `Sources` that were given."""
        self._args, self._settings = args, settings
        self._robot = robot | {"base_frame": robot.get("base_frame", BASE_FRAME).lstrip("/")}
        self._sources = Sources(*(robot.get(name, "") for name in Sources._fields))
        self._recording = open_recording(
            args.input, args.topic, settings.time_field, args.period, args.bin_layout, self._sources
        )
        self._aids = AidTally(self._sources)
        refuse_to_replace([args.out / name for name in OUTPUTS], args.force)
        self._reference = read_reference(args.reference) if args.reference else None
        self._stream = Stream(self._recording)
        self._log = RunLog(4_000_000 if args.map else 400_000)

    def complete(self) -> int:
        """Returns the exit code."""
        clouds = iter(self._stream)
        first = next(clouds)  # Nothing is written, or replaced, until there is a scan.
        frame, mount = self._recording.mount(self._robot["base_frame"], first[1])
        if self._reference is None and (own := self._recording.reference):
            self._reference = own if mount is None else own.of_frame(inverse(mount))
        out = self._args.out
        out.mkdir(parents=True, exist_ok=True)
        for name in OUTPUTS:
            (out / name).unlink(missing_ok=True)
        settings = config_text(self._settings, **self._robot)
        (out / "settings.yaml").write_text(settings, encoding="utf-8")

        if sys.stderr.isatty():
            print(
                "Loading the kernels; the first run compiles them, which takes a minute.",
                file=sys.stderr,
            )
        warm_up(self._settings)
        notes, wheel_frame = self._recording.notes, self._sources.wheel_frame
        rig = Rig(self._settings, self._recording.frames, wheel_frame, frame, self._aids.warn)
        rig.track(frame, first[1].frame_id)
        self._track(rig, itertools.chain([first], clouds))
        notes.extend(self._aids.notes())
        return self._write_up(frame, settings)

    def _track(self, rig: Rig, clouds: Iterator[tuple[int, Cloud]]) -> None:
        """KITTI's format has no stamps, so a scan without a pose of its own repeats a line."""
        out, written, noted = self._args.out, 0, False
        with (
            (out / OUTPUTS[0]).open("w", buffering=1) as kitti,
            (out / OUTPUTS[1]).open("w", buffering=1) as tum,
        ):
            for index, cloud in clouds:
                for reading in cloud.readings:
                    rig.add(reading)
                try:
                    estimate = rig.odometry.process(*cloud.scan)
                except InputError as error:
                    self._stream.skip(str(error))
                    continue
                kitti.write(kitti_line(estimate.pose) * (index + 1 - written))
                written = index + 1
                if estimate.status is not Status.DROPPED:
                    tum.write(tum_line(estimate.stamp, estimate.pose))
                self._log.add(index, estimate)
                self._aids.add(estimate, rig.unlinked)
                if cloud.scan.times is not None and estimate.deskew_note and not noted:
                    self._recording.notes.append(f"not deskewing: {estimate.deskew_note}")
                    noted = True

    def _write_up(self, frame: str, settings: str) -> int:
        args, entries = self._args, self._log.entries
        if not entries:
            raise InputError("; ".join(self._stream.notes()))
        poses = np.array([entry.pose for entry in entries])
        truth = self._truth(poses)
        page = render_report(str(args.input), self._log, truth, self._stream.notes(), settings)
        (args.out / "report.html").write_text(page, encoding="utf-8", errors="replace")
        if args.map and len(points := self._log.map()):
            write_cloud(args.out / "map.ply", points)

        self._stream.print_notes()
        states = ", ".join(
            f"{n} {status}" for status, n in Counter(e.status for e in entries).most_common()
        )
        milliseconds = 1e3 * np.mean([entry.seconds[-1] for entry in entries])
        print(f"{len(entries)} poses of '{frame}' at {milliseconds:.1f} ms a scan: {states}")
        if truth:
            print(metrics_text(trajectory_metrics(poses[truth[0]], truth[1])))
        print(f"Results are in {args.out}; open {args.out / 'report.html'}")
        if failure := explain_failure(entries, self._stream.skipped):
            print(f"psu odometry: {failure}", file=sys.stderr)
        return self._stream.exit_code or (NO_ANSWER if failure else 0)

    def _truth(self, poses: Array) -> tuple[Array, Array] | None:
        reference, entries = self._reference, self._log.entries
        if reference is None or len(entries) < 2:
            return None
        if len(reference.poses) == self._recording.count and (
            reference.stamps is None or not self._args.reference
        ):
            return np.arange(len(entries)), reference.poses[[entry.scan for entry in entries]]
        try:
            return paired(
                Trajectory(poses, np.array([entry.stamp for entry in entries])), reference
            )
        except InputError as error:
            self._recording.notes.append(str(error))
            return None
