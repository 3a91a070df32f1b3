"""Compare a trajectory with a reference: ATE, RPE and KITTI's drift."""

import argparse
import json
import sys
from pathlib import Path

from ..settings.errors import InputError
from .options import add_calibration


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "estimate",
        type=Path,
        metavar="ESTIMATE",
        help="poses: KITTI, TUM, or a table with a header",
    )
    parser.add_argument(
        "reference",
        type=Path,
        metavar="REFERENCE",
        help="the same, or a KITTI sequence or raw drive, or a bag from to-bag",
    )
    add_calibration(parser)
    parser.add_argument("--delta", type=int, default=1, help="poses that RPE spans (default: 1)")
    parser.add_argument("--json", action="store_true", help="print JSON")


def run(args: argparse.Namespace) -> int:
    from ..evaluation.frame_check import reference_misfit
    from ..evaluation.trajectory_metrics import trajectory_metrics
    from ..evaluation.wording import left_out_note, metrics_text
    from ..io.files.trajectories import read_trajectory
    from ..io.references import read_reference
    from ..io.trajectory import paired

    if args.delta < 1:
        raise InputError(f"--delta must be 1 or more, not {args.delta}")
    estimate = read_trajectory(args.estimate)
    rows, truth = paired(estimate, read_reference(args.reference, args.calib))
    metrics = trajectory_metrics(estimate.poses[rows], truth, args.delta, rows)
    notes = (
        left_out_note(len(estimate.poses), len(rows)),
        reference_misfit(estimate.poses[rows], truth),
    )
    for note in filter(None, notes):
        print(f"note: {note}", file=sys.stderr)
    print(json.dumps(metrics._asdict(), indent=2) if args.json else metrics_text(metrics))
    return 0
