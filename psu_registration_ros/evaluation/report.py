"""The report on a run of the odometry."""

import itertools
from collections.abc import Sequence
from html import escape

import numpy as np

from ..geometry import Array
from ..odometry.estimate import Status
from .html import image, page, table
from .pictures import OURS, TRUTH, WEAK, draw_from_above, new_figure
from .run_log import STAGES, Entry, RunLog
from .trajectory_metrics import (
    distance_along,
    from_same_start,
    pose_errors,
    step_errors,
    trajectory_metrics,
    unbroken_pieces,
)
from .wording import metric_lines

_MOST_ROWS = 100
_SOUND = (Status.STARTED, Status.TRACKING)


def render_report(
    name: str, log: RunLog, truth: tuple[Array, Array] | None, notes: Sequence[str], settings: str
) -> str:
    """`truth` is the rows of the log that have a true pose, and those poses."""
    entries = log.entries
    poses = np.array([entry.pose for entry in entries])
    weak = [entry for entry in entries if entry.status not in _SOUND]
    length = distance_along(poses)[-1]
    parts = [
        f"<p>{len(entries)} scans over {length:.1f} m. Tracking was weak on {len(weak)}.</p>",
        _path(log, poses, truth, weak),
        _errors(entries, poses, *truth)
        if truth
        else "<p>There is no reference to compare with.</p>",
        _support(entries, weak),
        _weak_spans(entries),
        _times(entries),
        f"<details><summary>Settings</summary><pre>{escape(settings)}</pre></details>",
    ]
    return page("Odometry", name, notes, parts)


def _path(log: RunLog, poses: Array, truth: tuple[Array, Array] | None, weak: list[Entry]) -> str:
    figure = new_figure(10, 6.5)
    axes = figure.subplots()
    paths = {"estimate": (poses, OURS)}
    if truth:
        paths["reference"] = from_same_start(poses[truth[0]], truth[1]), TRUTH
    if weak:
        spots = np.array([entry.pose[:2, 3] for entry in weak])
        axes.plot(*spots.T, "x", color=WEAK, label="weak tracking", zorder=6)
    cloud = log.map()
    draw_from_above(axes, paths, cloud[:: 1 + len(cloud) // 400_000])
    return "<h2>Path over the map</h2>" + image(figure, "The path over the map, from above")


def _errors(entries: list[Entry], poses: Array, rows: Array, truth: Array) -> str:
    poses, scans = poses[rows], np.array([entry.scan for entry in entries])[rows]
    figure = new_figure(10, 2.6)
    total, step, turn = figure.subplots(1, 3)
    is_step = np.diff(unbroken_pieces(rows)) == 0
    metres, degrees = np.where(is_step, step_errors(poses, truth), np.nan)
    total.plot(scans, pose_errors(poses, from_same_start(poses, truth))[0], color=OURS)
    step.plot(scans[1:], metres * 100, color=OURS)
    turn.plot(scans[1:], degrees, color=OURS)
    for axes, label in (
        (total, "position error (m)"),
        (step, "step error (cm)"),
        (turn, "step error (deg)"),
    ):
        axes.set(xlabel="scan", ylabel=label, ylim=(0, None))
    metrics = table(("Measure", "Value"), metric_lines(trajectory_metrics(poses, truth, rows=rows)))
    return "<h2>Errors against the reference</h2>" + metrics + image(figure, "Errors by scan")


def _support(entries: list[Entry], weak: list[Entry]) -> str:
    figure = new_figure(10, 2.6)
    inliers, agreement = figure.subplots(1, 2)
    scans = [entry.scan for entry in entries[1:]]
    inliers.plot(scans, [entry.inliers for entry in entries[1:]], color=OURS)
    agreement.plot(scans, [100 * entry.agreement for entry in entries[1:]], color=OURS)
    agreement.plot([e.scan for e in weak], [100 * e.agreement for e in weak], "x", color=WEAK)
    inliers.set(xlabel="scan", ylabel="PSU inliers", ylim=(0, None))
    agreement.set(xlabel="scan", ylabel="agreement with the map (%)", ylim=(0, 100))
    return "<h2>Inliers and agreement</h2>" + image(figure, "Inliers and agreement by scan")


def _weak_spans(entries: list[Entry]) -> str:
    rows = []
    for status, group in itertools.groupby(entries, lambda entry: entry.status):
        first, *rest = group
        if status not in _SOUND:
            scans = f"{first.scan} to {rest[-1].scan}" if rest else str(first.scan)
            rows.append(
                (scans, f"{first.stamp - entries[0].stamp:.1f} s", str(status), first.reason)
            )
    body = (
        table(("Scans", "From", "State", "Why"), rows[:_MOST_ROWS]) if rows else "<p>Nowhere.</p>"
    )
    more = f"<p>And {len(rows) - _MOST_ROWS} more.</p>" if len(rows) > _MOST_ROWS else ""
    return "<h2>Where tracking was weak</h2>" + body + more


def _times(entries: list[Entry]) -> str:
    milliseconds = np.array([entry.seconds for entry in entries]).T * 1e3
    rows = [
        (stage, f"{values.mean():.1f}", f"{np.percentile(values, 99):.1f}")
        for stage, values in zip(STAGES, milliseconds, strict=True)
    ]
    return (
        "<h2>Time a stage</h2>"
        + table(("Stage", "Mean (ms)", "99th percentile (ms)"), rows)
        + "<p>With two threads, the map, refinement and weighing run beside the rest.</p>"
    )
