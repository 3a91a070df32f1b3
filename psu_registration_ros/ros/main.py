"""`odometry_node`, and how either node is run."""

import contextlib
import functools
import importlib
import os
import signal
import sys
import traceback
from collections.abc import Callable, Sequence
from typing import Any

from ..settings.errors import PsuError
from ..settings.optional import check_numerics, keep_blas_on_one_thread


def main(argv: Sequence[str] | None = None) -> int:
    return run("odometry_node", "odometry.node", "OdometryNode", argv)


def run(name: str, module: str, kind: str, argv: Sequence[str] | None) -> int:
    """Spin the node class `kind` of this module until a stop signal. It is imported after ROS."""
    # Until the node spins there is nothing to save, and the compiler cannot be unwound cleanly.
    _on_stop_signals(lambda *_: os._exit(0))
    keep_blas_on_one_thread()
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

    stops: list[int] = []  # Not an Event, on whose lock a second signal's handler would hang.
    _on_stop_signals(lambda number, _frame: stops.append(number))
    executor = SingleThreadedExecutor()
    executor.add_node(node)
    spin_once = functools.partial(executor.spin_once, timeout_sec=0.1)
    try:
        while not stops:
            spin_once()
    finally:  # A fault in a callback must not cost the map.
        _on_stop_signals(signal.SIG_IGN)  # launch repeats Ctrl-C, and the kernel a shell's hangup.
        is_saved = not hasattr(node, "finish") or node.finish(_forgiving(spin_once))
        executor.shutdown(timeout_sec=0)  # Humble's would wait for ever for a suspended callback.
        node.destroy_node()
        rclpy.shutdown()
    return 0 if is_saved else 1


def _forgiving(spin_once: Callable[[], None]) -> Callable[[], None]:
    def spin_or_report() -> None:
        try:
            spin_once()
        except Exception:
            with contextlib.suppress(OSError):  # The terminal may have gone.
                traceback.print_exc()

    return spin_or_report


def _on_stop_signals(handler: Callable[[int, Any], object] | signal.Handlers) -> None:
    """Ctrl-C, `kill`, and the hangup of a terminal that has gone, unless under `nohup`."""
    signal.signal(signal.SIGINT, handler)
    signal.signal(signal.SIGTERM, handler)
    if signal.getsignal(signal.SIGHUP) is not signal.SIG_IGN:
        signal.signal(signal.SIGHUP, handler)


if __name__ == "__main__":
    sys.exit(main())
