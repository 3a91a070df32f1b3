"""`odometry_node`, and how either node is run."""

import importlib
import os
import signal
import sys
import threading
from collections.abc import Sequence

from ..errors import PsuError
from ..optional import check_numerics


def main(argv: Sequence[str] | None = None) -> int:
    return run("odometry_node", "node", "OdometryNode", argv)


def run(name: str, module: str, kind: str, argv: Sequence[str] | None) -> int:
    """Spin the node class `kind` of this module until Ctrl-C. It is imported once ROS is found."""
    # Until the node spins there is nothing to save, and the compiler cannot be unwound cleanly.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: os._exit(0))
    try:
        check_numerics()
    except PsuError as error:
        print(f"{name}: {error}", file=sys.stderr)
        return 2
    try:
        import rclpy
        from rclpy.executors import SingleThreadedExecutor
        from rclpy.signals import SignalHandlerOptions

        make_node = getattr(importlib.import_module(f"{__package__}.{module}"), kind)
    except ImportError as error:
        print(f"{name} needs ROS 2; source its setup file first ({error})", file=sys.stderr)
        return 2

    try:
        rclpy.init(
            args=None if argv is None else list(argv),
            signal_handler_options=SignalHandlerOptions.NO,
        )
    except RuntimeError as error:
        print(f"{name}: {error}", file=sys.stderr)
        return 2
    try:
        node = make_node()
        node.start()
    except (PsuError, OSError) as error:
        print(f"{name}: {error}", file=sys.stderr)
        rclpy.shutdown()
        return 2

    stop = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stop.set())
    executor = SingleThreadedExecutor()
    executor.add_node(node)
    while not stop.is_set():
        executor.spin_once(timeout_sec=0.1)
    for number in (signal.SIGINT, signal.SIGTERM):  # launch repeats the terminal's Ctrl-C.
        signal.signal(number, signal.SIG_IGN)
    executor.shutdown()
    node.destroy_node()
    rclpy.shutdown()
    return 0


if __name__ == "__main__":
    sys.exit(main())
