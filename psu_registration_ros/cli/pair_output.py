"""What `register` and `solve` print and draw."""

import argparse
import json
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..settings.errors import InputError
from .options import NO_ANSWER, add_force, matrix_text, refuse_to_replace

if TYPE_CHECKING:
    from ..geometry import Array
    from ..psu.result import Solution


def add_pair_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--truth",
        type=Path,
        metavar="FILE",
        help="the true T_target_source, for the paper's seven metrics",
    )
    parser.add_argument("--json", action="store_true", help="print JSON")
    parser.add_argument(
        "--picture",
        type=Path,
        metavar="FILE",
        help="save a before-and-after picture (.png, .svg or .pdf)",
    )
    add_force(parser)


class PairOutput:
    """Checks its options at once, so that a mistake in them costs no search."""

    def __init__(self, args: argparse.Namespace) -> None:
        from ..io.files.trajectories import read_transform

        self._args = args
        self._truth = read_transform(args.truth) if args.truth else None
        if args.picture:
            if args.picture.suffix.lower() not in (".png", ".jpg", ".svg", ".pdf"):
                raise InputError(
                    f"{args.picture}: a picture's name ends in .png, .jpg, .svg or .pdf"
                )
            refuse_to_replace([args.picture], args.force)

    def show(
        self, result: "Solution", source: "Array", target: "Array", matches: "Array", **more: Any
    ) -> int:
        """Returns the exit code."""
        from ..evaluation.pair_metrics import pair_metrics
        from ..evaluation.wording import metrics_text

        T, metrics = result.T_target_source, None
        if self._truth is not None and len(matches):
            metrics = pair_metrics(T, self._truth, source, matches, result.T_r)
        facts = {
            "matches": len(matches),
            "inliers": len(result.inliers),
            "T_r": result.T_r,
            "rounds": result.rounds,
            "termination": str(result.termination),
            **more,
        }
        if self._args.json:
            verdict = {
                "valid": result.valid,
                "reason": result.reason,
                "T_target_source": T.tolist(),
            }
            print(
                json.dumps(
                    verdict | facts | ({"metrics": metrics._asdict()} if metrics else {}), indent=2
                )
            )
        else:
            if result.valid:
                print(matrix_text("T_target_source", T))
            for name, value in facts.items():
                print(f"{name:28}{round(value, 4) if isinstance(value, float) else value}")
            if metrics:
                print(metrics_text(metrics))
        if not result.valid:
            print(f"no valid answer: {result.reason}", file=sys.stderr)
        if self._args.picture:
            from ..evaluation.pictures import before_and_after
            from ..io.outputs import replacing

            figure = before_and_after(source, target, T)
            figure.suptitle("" if result.valid else "Not a valid answer")
            with replacing(self._args.picture) as file:
                figure.savefig(file, format=self._args.picture.suffix[1:].lower())
        return 0 if result.valid else NO_ANSWER
