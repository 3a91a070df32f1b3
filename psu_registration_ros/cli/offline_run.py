"""What `psu odometry` does: stream a recording through the pipeline, then write up the results."""

import argparse
import contextlib
import itertools
import sys
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ..evaluation.frame_check import reference_misfit
from ..evaluation.report import render_report
from ..evaluation.run_log import RunLog
from ..evaluation.trajectory_metrics import trajectory_metrics
from ..evaluation.wording import left_out_note, metrics_text
from ..geometry import Array, inverse
from ..io.files.clouds import write_cloud
from ..io.files.trajectories import kitti_line, tum_line
from ..io.outputs import replacing
from ..io.pointcloud2 import Cloud
from ..io.readings import Sources
from ..io.recording import BASE_FRAME
from ..io.references import read_reference
from ..io.rig import Rig
from ..io.trajectory import Trajectory, paired
from ..odometry.estimate import Estimate, Status
from ..odometry.warm_up import warm_up
from ..settings import OdometrySettings
from ..settings.errors import InputError
from ..settings.files import config_text
from .aid_tally import AidTally
from .failure import explain_failure
from .options import NO_ANSWER, open_input, refuse_to_replace
from .results import Results
from .streaming import Stream

_POSE_FILES = "poses_kitti.txt", "poses_tum.txt"
COMMON_OUTPUTS = (*_POSE_FILES, "settings.yaml", "report.html")


class PoseFiles(contextlib.ExitStack):
    """KITTI's format has no stamps, so a scan without a pose of its own gets the next one's."""

    def __init__(self, folder: Path) -> None:
        super().__init__()
        self._kitti, self._tum = (
            self.enter_context(replacing(folder / name, live=True)) for name in _POSE_FILES
        )
        self._written = 0

    def write(self, scan: int, stamp: float, status: Status, pose: Array) -> None:
        self._kitti.write(kitti_line(pose).encode() * (scan + 1 - self._written))
        self._kitti.flush()
        self._written = scan + 1
        if status is not Status.DROPPED:
            self._tum.write(tum_line(stamp, pose).encode())
            self._tum.flush()

    def clear(self) -> None:
        """To write better poses in place of the odometry's."""
        for file in (self._kitti, self._tum):
            file.seek(0)
            file.truncate()
        self._written = 0


class OfflineRun:
    """`psu map` and `psu locate` extend `take` and `report`."""

    outputs: tuple[str, ...] = (*COMMON_OUTPUTS, "map.ply")
    kept: tuple[str, ...] = ()
    """Outputs of an earlier run that stay even if this one does not replace them."""

    def __init__(
        self, args: argparse.Namespace, settings: OdometrySettings, robot: dict[str, str]
    ) -> None:
        """`robot` has those of the base frame and the `Sources` that were given."""
        self.args, self._settings = args, settings
        self._robot = robot | {"base_frame": robot.get("base_frame", BASE_FRAME).lstrip("/")}
        self._sources = Sources(*(robot.get(name, "") for name in Sources._fields))
        self.recording = open_input(args, args.topic, self._sources, settings.time_field)
        self._aids = AidTally()
        refuse_to_replace([args.out / name for name in self.outputs + self.kept], args.force)
        self._reference = None
        if args.reference:
            self._reference = self.recording.placed(read_reference(args.reference, args.calib))
        elif args.calib:
            raise InputError("--calib converts the poses of --reference; give that too")
        self.stream = Stream(self.recording)
        self._wants_cloud = getattr(args, "map", False)
        self.log = RunLog(4_000_000 if self._wants_cloud else 400_000)
        self.results = Results(args.out)
        self.summary: list[str] = []
        """Lines to print at the end."""

    def complete(self) -> int:
        """Returns the exit code."""
        with self.stream.signals.held(), contextlib.closing(iter(self.stream)) as clouds:
            frame = self._run(clouds)
            self.results.finish(outdated=self.outputs)
            return self._sum_up(frame)

    def _run(self, clouds: Iterator[tuple[int, Cloud]]) -> str:
        """Returns the frame that was tracked."""
        first = next(clouds)  # Nothing is written, or replaced, until there is a scan.
        frame, mount = self.recording.mount(self._robot["base_frame"], first[1])
        if self._reference is None and (own := self.recording.reference):
            self._reference = own if mount is None else own.of_frame(inverse(mount))
        self.args.out.mkdir(parents=True, exist_ok=True)

        if sys.stderr.isatty():
            print(
                "Loading the kernels; the first run compiles them, which takes a minute.",
                file=sys.stderr,
            )
        warm_up(self._settings)
        rig = Rig(self._settings, self.recording.frames, self._sources, frame, self._aids.warn)
        rig.track(frame, first[1].frame_id)
        settings = config_text(self._settings, **self._robot)
        with self.results.writing(*_POSE_FILES), PoseFiles(self.args.out) as files:
            self._track(rig, itertools.chain([first], clouds), files)
            self.recording.notes.extend(self._aids.notes())
            self._write_up(files, settings)
        return frame

    def _track(self, rig: Rig, clouds: Iterator[tuple[int, Cloud]], files: PoseFiles) -> None:
        noted = False
        for index, cloud in clouds:
            for reading in cloud.readings:
                rig.add(reading)
            try:
                estimate = rig.odometry.process(*cloud.scan)
            except InputError as error:
                self.stream.skip(str(error))
                continue
            files.write(index, estimate.stamp, estimate.status, estimate.pose)
            self.take(estimate)
            self.log.add(index, estimate)
            self._aids.add(estimate, rig.sensor_states(estimate))
            if cloud.scan.times is not None and estimate.deskew_note and not noted:
                self.recording.notes.append(f"not deskewing: {estimate.deskew_note}")
                noted = True

    def take(self, estimate: Estimate) -> None:
        """Called for each estimate, in order."""

    def report(self, poses: Array, settings: str, files: PoseFiles) -> str:
        """Write the remaining outputs, add to `summary`, and return the report's page."""
        if truth := self.truth(poses):
            metrics = trajectory_metrics(poses[truth[0]], truth[1], rows=truth[0])
            self.summary.append(metrics_text(metrics))
        if self._wants_cloud and len(points := self.log.map()):
            with self.results.writing("map.ply") as path:
                write_cloud(path, points)
        return render_report(str(self.args.input), self.log, truth, self.stream.notes(), settings)

    def _write_up(self, files: PoseFiles, settings: str) -> None:
        if not self.log.entries:
            raise InputError("; ".join(self.stream.notes()))
        page = self.report(np.array([entry.pose for entry in self.log.entries]), settings, files)
        for name, text in (("settings.yaml", settings), ("report.html", page)):
            with self.results.writing(name) as path, replacing(path) as file:
                file.write(text.encode(errors="replace"))

    def _sum_up(self, frame: str) -> int:
        args, entries = self.args, self.log.entries
        self.stream.print_notes()
        states = ", ".join(
            f"{n} {status}" for status, n in Counter(e.status for e in entries).most_common()
        )
        milliseconds = 1e3 * np.mean([entry.seconds[-1] for entry in entries])
        print(f"{len(entries)} poses of '{frame}' at {milliseconds:.1f} ms a scan: {states}")
        for line in self.summary:
            print(line)
        print(f"Results are in {args.out}; open {args.out / 'report.html'}")
        if failure := explain_failure(entries, self.stream.skipped):
            print(f"psu {args.command}: {failure}", file=sys.stderr)
        return self.stream.exit_code or (NO_ANSWER if failure else 0)

    def truth(self, poses: Array) -> tuple[Array, Array] | None:
        reference, entries = self._reference, self.log.entries
        if reference is None or len(entries) < 2:
            return None
        stamps = np.array([entry.stamp for entry in entries])
        places = self.recording.scans.start + np.array([entry.scan for entry in entries])
        try:
            if reference.stamps is None and reference.numbers is None:
                raise InputError(
                    f"the reference has {len(reference.poses)} poses for {self.recording.count}"
                    " scans, and without stamps or the scans' numbers they cannot be paired"
                )
            rows, truth = paired(Trajectory(poses, stamps, places), reference)
        except InputError as error:
            self.recording.notes.append(str(error))
            return None
        notes = left_out_note(len(poses), len(rows)), reference_misfit(poses[rows], truth)
        self.recording.notes.extend(filter(None, notes))
        return rows, truth
