"""Compare a trajectory with a reference: ATE, RPE and KITTI's drift."""

import argparse
import json
import sys
from pathlib import Path

from ..errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "estimate", type=Path, metavar="ESTIMATE", help="poses in KITTI or TUM format"
    )
    parser.add_argument(
        "reference",
        type=Path,
        metavar="REFERENCE",
        help="the same, or a KITTI sequence or raw drive, or a bag from to-bag",
    )
    parser.add_argument(
        "--calib",
        type=Path,
        metavar="FILE",
        help="KITTI's calib.txt, if REFERENCE is in the camera's frame and not in KITTI's layout",
    )
    parser.add_argument("--delta", type=int, default=1, help="poses that RPE spans (default: 1)")
    parser.add_argument("--json", action="store_true", help="print JSON")


def run(args: argparse.Namespace) -> int:
    from ..evaluation.trajectory_metrics import paired, trajectory_metrics
    from ..evaluation.wording import metrics_text
    from ..io.files.trajectories import read_trajectory
    from ..io.references import read_reference

    if args.delta < 1:
        raise InputError(f"--delta must be 1 or more, not {args.delta}")
    estimate = read_trajectory(args.estimate)
    rows, truth = paired(estimate, read_reference(args.reference, args.calib))
    metrics = trajectory_metrics(estimate.poses[rows], truth, args.delta)
    if left_out := len(estimate.poses) - len(rows):
        print(
            f"note: {left_out} poses lie outside the reference's time and are left out",
            file=sys.stderr,
        )
    if metrics.ate_from_start_rmse_m > max(0.2 * metrics.length_m, 20 * metrics.ate_rmse_m):
        print(
            "note: the paths are alike but turned; a reference in the camera's frame needs --calib",
            file=sys.stderr,
        )
    print(json.dumps(metrics._asdict(), indent=2) if args.json else metrics_text(metrics))
    return 0
