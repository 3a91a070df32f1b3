"""What `psu locate` does with a recording, on top of the odometry's run."""

import argparse
import itertools
import sys

import numpy as np

from ..evaluation.map_report import localisation_report
from ..evaluation.report import render_report
from ..geometry import Array, inverse
from ..mapping.localising.localiser import Fix, FixState, Localiser
from ..mapping.maps.saved_map import open_map
from ..odometry.estimate import Estimate, Status
from ..odometry.run import Run
from ..settings import OdometrySettings
from .offline_run import COMMON_OUTPUTS, OfflineRun, PoseFiles
from .options import NO_ANSWER


class LocalisingRun(OfflineRun):
    outputs = COMMON_OUTPUTS

    def __init__(
        self, args: argparse.Namespace, settings: OdometrySettings, robot: dict[str, str]
    ) -> None:
        super().__init__(args, settings, robot)
        self._map = open_map(args.map_file)
        self._localiser = Localiser(self._map.place_index)
        self._fixes: list[Fix] = []
        self._runs: list[Run | None] = []  # None where the pose is a guess.
        self._poses: list[Array] = []  # The odometry's, in 3D.

    def take(self, estimate: Estimate) -> None:
        self._fixes.append(self._localiser.update(estimate.in_3d))
        is_guess = estimate.status is Status.LOST or not estimate.is_placed
        self._runs.append(None if is_guess else estimate.run)
        self._poses.append(estimate.in_3d.pose)

    def complete(self) -> int:
        code, fixes = super().complete(), self._fixes
        if 2 * sum(fix.state is FixState.LOCALISED for fix in fixes) >= len(fixes):
            return code
        reason = next(fix.reason for fix in reversed(fixes) if fix.state is not FixState.LOCALISED)
        print(f"psu locate: most scans were not found in the map: {reason}", file=sys.stderr)
        return code or NO_ANSWER

    def report(self, odometry: Array, settings: str, files: PoseFiles) -> str:
        entries, placed = self.log.entries, []
        files.clear()
        for entry, pose, T_map_odom in zip(entries, self._poses, self._corrections(), strict=True):
            if T_map_odom is not None:
                placed.append(T_map_odom @ pose)
                files.write(entry.scan, entry.stamp, entry.status, placed[-1])
        found = sum(fix.state is FixState.LOCALISED for fix in self._fixes)
        self.summary.append(f"{found} of {len(entries)} scans were localised in the map")
        if not placed:  # The odometry's report may show why.
            name = str(self.args.input)
            return render_report(name, self.log, None, self.stream.notes(), settings)
        spans = []
        rows = zip(entries, self._fixes, strict=True)
        for state, group in itertools.groupby(rows, lambda row: row[1].state):
            run = list(group)
            why = "" if state is FixState.LOCALISED else run[-1][1].reason
            spans.append((f"{run[0][0].scan} to {run[-1][0].scan}", str(state), why))
        name, notes = str(self.args.input), self.stream.notes()
        return localisation_report(name, np.array(placed), spans, self._map.points, notes)

    def _corrections(self) -> list[Array | None]:
        """None for a scan that has no checked pose.

        The scans before the robot was found are placed backward from there, for as long as the
        odometry ran unbroken.
        """
        corrections: list[Array | None] = []
        T_map_run: dict[tuple[str, int], Array] = {}  # By unbroken stretch.
        for fix, run in zip(self._fixes[::-1], self._runs[::-1], strict=True):
            if run is None:
                corrections.append(fix.T_map_odom if fix.state is FixState.LOCALISED else None)
                continue
            stretch = run.id, run.interruptions
            if fix.state is FixState.LOCALISED and fix.T_map_odom is not None:
                T_map_run[stretch] = fix.T_map_odom @ run.T_odom_run
            later = T_map_run.get(stretch)
            corrections.append(None if later is None else later @ inverse(run.T_odom_run))
        return corrections[::-1]
