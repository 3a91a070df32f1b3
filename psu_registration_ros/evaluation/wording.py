"""Metrics in words, for the terminal and the report."""

from typing import Any

_LINES = {
    "poses": ("Poses compared", "{}"),
    "length_m": ("Path length", "{:.1f} m"),
    "ate_rmse_m": ("ATE, aligned (RMSE)", "{:.4f} m"),
    "ate_from_start_rmse_m": ("ATE, from the start (RMSE)", "{:.4f} m"),
    "end_error_m": ("Error at the end", "{:.4f} m"),
    "rpe_translation_rmse_m": ("RPE, translation (RMSE)", "{:.4f} m"),
    "rpe_rotation_rmse_deg": ("RPE, rotation (RMSE)", "{:.4f} deg"),
    "drift_percent": ("KITTI drift, translation", "{:.3f} %"),
    "drift_deg_per_100m": ("KITTI drift, rotation", "{:.3f} deg/100 m"),
    "rotation_error_deg": ("Rotation error", "{:.3f} deg"),
    "translation_error_m": ("Translation error", "{:.4f} m"),
    "rmse_m": ("RMSE", "{:.4f} m"),
    "mese_m": ("MeSE", "{:.4f} m"),
    "precision": ("Precision", "{:.1%}"),
    "recall": ("Recall", "{:.1%}"),
    "f1": ("F1", "{:.1%}"),
}


def metric_lines(metrics: Any) -> list[tuple[str, str]]:
    """A label and a value for each field of `TrajectoryMetrics` or `PairMetrics`."""
    return [
        (_LINES[name][0], "needs over 100 m" if value is None else _LINES[name][1].format(value))
        for name, value in metrics._asdict().items()
    ]


def metrics_text(metrics: Any) -> str:
    return "\n".join(f"{label:28}{value}" for label, value in metric_lines(metrics))


def left_out_note(poses: int, compared: int) -> str:
    if compared == poses:
        return ""
    where = "outside the reference's time, or in its gaps,"
    return f"{poses - compared} of {poses} poses lie {where} and are left out"
