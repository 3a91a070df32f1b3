"""What `psu map` does with a recording, on top of the odometry's run."""

import argparse

from ..evaluation.map_report import mapping_report
from ..evaluation.trajectory_metrics import trajectory_metrics
from ..evaluation.wording import metrics_text
from ..geometry import Array
from ..mapping.building.mapper import Mapper
from ..mapping.maps.saved_map import open_map
from ..odometry.estimate import Estimate
from ..settings import OdometrySettings, SolverSettings, declared
from .export import EXPORTS, export, upper_floors_in
from .offline_run import COMMON_OUTPUTS, OfflineRun, PoseFiles
from .options import grid_settings

MAP_FILE = "map.psumap"


class MappingRun(OfflineRun):
    kept = (MAP_FILE,)

    def __init__(
        self, args: argparse.Namespace, settings: OdometrySettings, robot: dict[str, str]
    ) -> None:
        self._grid_settings = grid_settings(args)
        self.outputs = (*COMMON_OUTPUTS, *EXPORTS, *upper_floors_in(args.out))
        solver = {name: getattr(settings, name) for name in declared(SolverSettings)}
        self._mapper = Mapper(base=open_map(args.base) if args.base else None, **solver)
        super().__init__(args, settings, robot)

    def take(self, estimate: Estimate) -> None:
        self._mapper.add(estimate)

    def report(self, before: Array, settings: str, files: PoseFiles) -> str:
        mapper, out = self._mapper, self.args.out
        if not mapper.pieces:  # No scan was measured, which the odometry's report explains.
            return super().report(before, settings, files)
        finished, after, loops = mapper.map(), mapper.poses(), mapper.loops
        with self.results.writing(MAP_FILE) as path:
            finished.save(path)
        files.clear()
        for entry, pose in zip(self.log.entries, after, strict=True):
            files.write(entry.scan, entry.stamp, entry.status, pose)
        grids = export(finished, self.results, self._grid_settings)
        if mapper.pieces > 1 and self.args.base:
            self.recording.notes.append(
                "the recording, or a part after a restart, never met the base map. It is saved"
                " apart from the base, further along x"
            )
        elif mapper.pieces > 1:
            self.recording.notes.append(
                f"the odometry restarted, and no loop joins the map's {mapper.pieces} pieces;"
                " they lie where it guessed"
            )
        truth, points = self.truth(before), finished.points
        self.summary.append(f"{len(loops)} loops; {len(points)} points in {out / MAP_FILE}")
        if len(grids) > 1:
            self.summary.append(f"{len(grids)} floors, each with its grid")
        if truth:
            metrics = trajectory_metrics(after[truth[0]], truth[1], rows=truth[0])
            self.summary.append(metrics_text(metrics))
        name, notes = str(self.args.input), self.stream.notes()
        return mapping_report(name, (before, after), loops, finished, grids, truth, notes)
