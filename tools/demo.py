"""`make demo`: a simulated drive with a dropout, through the real node over real DDS."""

import sys
from pathlib import Path

import numpy as np

from psu_registration_ros.evaluation.pictures import OURS, TRUTH, WEAK, draw_from_above, new_figure
from psu_registration_ros.evaluation.trajectory_metrics import (
    distance_along,
    pose_errors,
    step_errors,
)
from psu_registration_ros.geometry import transform
from psu_registration_ros.io.frame_tree import Link
from psu_registration_ros.io.pointcloud2 import Cloud
from psu_registration_ros.ros.player import ros_session
from psu_registration_ros.simulation import simulate

from .listener import Listener
from .local_ros import NodeProcess, keep_dds_local

SCANS = 120
DROPOUT = range(52, 67)  # A second and a half, in the middle of a right-angle turn.
PICTURE = Path("out/demo.png")


def main() -> int:
    keep_dds_local()
    print("Simulating a drive through town, and starting the node (a minute, the first time)...")
    drive = simulate("street", SCANS)
    scans = [drive.scan(index) for index in range(SCANS) if index not in DROPOUT]
    with NodeProcess() as node, ros_session(), Listener() as listener:
        node.wait_for_log("ready")
        listener.publish_static([Link("base_link", "lidar", np.eye(4))])
        listener.wait_for_node(30)
        print(
            f"Publishing {len(scans)} scans at 10 Hz; the sensor drops out for 1.5 s in a turn..."
        )
        for scan in scans:
            listener.play(Cloud(scan, "lidar"))
        listener.spin_until(
            lambda: min(len(listener.odometry), len(listener.transforms)) >= len(scans), 5
        )
        listener.diagnostics()
        if len(listener.odometry) < 2:
            sys.exit(f"The node did not answer:\n{node.log}")

    poses, truth = listener.poses(), drive.poses(listener.stamps())
    gap = int(np.argmax(np.diff(listener.stamps())))
    errors, (metres, degrees) = pose_errors(poses, truth)[0], step_errors(poses, truth)
    length = distance_along(truth)[-1]
    print(f"Received   {len(poses)} odometry messages and {len(listener.transforms)} transforms")
    print(f"Error      {100 * errors[-1]:.1f} cm at the end of {length:.0f} m")
    print(f"Dropout    bridged to {100 * metres[gap]:.1f} cm and {degrees[gap]:.2f} deg")
    reported = [v.value for s in listener.statuses for v in s.values if v.key == "processing_ms"]
    if measured := [float(value) for value in reported if value != "nan"]:
        print(f"Time       {np.median(measured):.0f} ms a scan")

    figure = new_figure(9, 7)
    axes = figure.subplots()
    axes.plot(*poses[gap : gap + 2, :2, 3].T, "s", color=WEAK, label="dropout's ends", zorder=6)
    seen = drive.poses([scan.stamp + drive.lidar.period / 2 for scan in scans])
    cloud = np.concatenate(
        [transform(T, scan.points[::7]) for T, scan in zip(seen[::4], scans[::4], strict=True)]
    )
    draw_from_above(axes, {"odometry": (poses, OURS), "truth": (truth, TRUTH)}, cloud)
    PICTURE.parent.mkdir(exist_ok=True)
    figure.savefig(PICTURE)
    print(f"Picture    {PICTURE}")
    return int(errors.max() > 0.5)


if __name__ == "__main__":
    sys.exit(main())
