"""Whether a reference describes the motion of the frame that was tracked.

ATE aligns two paths, and so hides a reference of another frame. Steps do not: each is in the
moving frame itself, whatever the world's.
"""

import numpy as np
from scipy.spatial.transform import Rotation

from ..geometry import Array, rigid

_STEP = 1.0  # Metres over which motions are compared: well above a reference's noise.
_LEVER = 3.0  # Metres that a radian counts for.
_FEWEST_STEPS = 5
# Misfits, as shares of the motion. Below the first there is nothing to explain. KITTI's GPS/INS
# reaches the second by itself, and a false mount explains up to three quarters of that. Above the
# third, the two are not the same motion.
_NOISE, _COARSE, _UNRELATED = 0.02, 0.12, 0.4
_TURNED, _SHIFTED = 5.0, 0.25  # Degrees and metres, below which a mount is a matter of calibration.


def reference_misfit(estimate: Array, truth: Array) -> str:
    """For paired poses: what is wrong with the reference, or nothing."""
    spacing = np.mean(np.linalg.norm(np.diff(estimate[:, :3, 3], axis=0), axis=1))
    span = int(np.clip(_STEP / max(spacing, 1e-9), 1, max(len(truth) // 3, 1)))
    ours = _steps(estimate, span)
    motion = _rms(_vectors(ours))
    if len(ours) < _FEWEST_STEPS or motion < _STEP / 5:
        return ""

    def misfit(poses: Array) -> float:
        return _rms(_vectors(_steps(poses, span)) - _vectors(ours)) / motion

    if (found := misfit(truth)) < _NOISE:
        return ""
    mount = _hand_eye(ours, _steps(truth, span))
    degrees = np.degrees(Rotation.from_matrix(mount[:3, :3]).magnitude())
    metres = np.linalg.norm(mount[:3, 3])
    causes = {
        "its quaternions seem to have w first; say so in a header": _with_w_first(truth),
        "its poses seem to be inverted, and to take the world to the sensor": np.linalg.inv(truth),
    }
    if degrees > _TURNED or metres > _SHIFTED:
        frame = f"it seems to be of a frame that is turned by {degrees:.0f} degrees"
        advice = "give its calibration with --calib, or track that frame with --base-frame"
        causes[f"{frame} and {metres:.1f} m away; {advice}"] = truth @ mount
    least, cause = min((misfit(poses), cause) for cause, poses in causes.items())
    if least > min(found / (2 if found > _COARSE else 5), _UNRELATED):
        if found < _UNRELATED:
            return ""
        cause = "check its unit, its clock and its frame, and whether the tracking failed"
    return f"the reference's motion does not suit the scans', so the errors mislead: {cause}"


def _steps(poses: Array, span: int) -> Array:
    return np.linalg.inv(poses[:-span]) @ poses[span:]


def _vectors(steps: Array) -> Array:
    """Each step's shift, and then each step's turn."""
    return np.vstack([steps[:, :3, 3], _LEVER * Rotation.from_matrix(steps[:, :3, :3]).as_rotvec()])


def _rms(vectors: Array) -> float:
    return float(np.sqrt(2 * np.mean(np.sum(vectors**2, axis=1))))


def _with_w_first(poses: Array) -> Array:
    mended, read = poses.copy(), Rotation.from_matrix(poses[:, :3, :3]).as_quat()
    mended[:, :3, :3] = Rotation.from_quat(np.roll(read, -1, axis=1)).as_matrix()
    return mended


def _hand_eye(ours: Array, theirs: Array) -> Array:
    """The X for which theirs X = X ours. What the motion leaves open stays at the identity."""
    a, b, t = _vectors(ours), _vectors(theirs), np.zeros(3)
    swings = theirs[:, :3, :3] - np.eye(3)
    for _ in range(10):
        b[: len(ours)] = theirs[:, :3, 3] + swings @ t  # R a = b + (R_b - I) t
        u, sizes, vt = np.linalg.svd(b.T @ a)
        u, _, vt = np.linalg.svd(b.T @ a + 1e-4 * sizes[0] * np.eye(3))
        R = u @ np.diag([1, 1, np.linalg.det(u @ vt)]) @ vt
        rows, rest = swings.reshape(-1, 3), (ours[:, :3, 3] @ R.T - theirs[:, :3, 3]).ravel()
        t = np.linalg.solve(rows.T @ rows + 1e-4 * len(ours) * np.eye(3), rows.T @ rest)
    return rigid(R, t)
