"""Publish a recording to a running node, with /clock and the sensors' mounts."""

import argparse
import signal

from ..settings.errors import PsuError
from .options import (
    INTERRUPTED,
    add_file_options,
    add_input,
    add_part,
    add_robot,
    open_input,
    positive,
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_input(parser, "anything that 'psu odometry' reads")
    parser.add_argument("--topic", default="", help="the bag's cloud topic, if it has several")
    parser.add_argument(
        "--to", default="points", metavar="TOPIC", help="topic to publish on (default: points)"
    )
    parser.add_argument(
        "--odom", default="odom", metavar="TOPIC", help="the node's odometry topic (default: odom)"
    )
    add_part(parser)
    pace = parser.add_mutually_exclusive_group()
    pace.add_argument(
        "--rate", type=positive, default=1.0, help="speed, as a multiple of real time (default: 1)"
    )
    pace.add_argument(
        "--lock-step",
        action="store_true",
        help="send each scan when the last was answered, so none is dropped",
    )
    parser.add_argument(
        "--wait",
        type=positive,
        default=300.0,
        metavar="SECONDS",
        help="how long to wait for a node to appear; its compiling does not count (default: 300)",
    )
    parser.add_argument(
        "--wait-for",
        choices=("odometry", "mapping"),
        default="",
        help="play only once the odometry node, or the mapping node too, is ready",
    )
    parser.add_argument(
        "--ctrl-c-ok",
        action="store_true",
        help="exit with 0 on Ctrl-C, for a supervisor that takes anything else for a crash",
    )
    add_robot(parser)
    add_file_options(parser)


def run(args: argparse.Namespace) -> int:
    if not args.ctrl_c_ok:
        return _replay(args)
    try:
        code = _replay(args)
    except KeyboardInterrupt:
        code = INTERRUPTED
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # launch repeats the terminal's Ctrl-C.
    return 0 if code == INTERRUPTED else code


def _replay(args: argparse.Namespace) -> int:
    from ..io.readings import Sources
    from ..io.recording import BASE_FRAME
    from .streaming import Stream

    sources = Sources(*(getattr(args, name) or "" for name in Sources._fields))
    base = BASE_FRAME if args.base_frame is None else args.base_frame.lstrip("/")
    recording = open_input(args, args.topic, sources)
    try:
        from ..ros.player import Player, ros_session
    except ImportError as error:
        raise PsuError(f"replay needs ROS 2; source its setup file first ({error})") from error

    stream = Stream(recording)
    with ros_session(args.ros_args), Player(args.to, args.odom, sources=sources) as player:
        player.publish_static(recording.frames.links.values())
        player.wait_for_node(args.wait, need_odometry=args.lock_step, kind=args.wait_for)
        for _, whole in stream:
            cloud = recording.without_other_links(whole, base, sources.wheel_frame.lstrip("/"))
            if not args.lock_step:
                player.play(cloud, args.rate, lambda: bool(stream.exit_code))
            elif not player.step(cloud, lambda: bool(stream.exit_code)):
                recording.notes.append("some scans got no answer; the node's log says why")
        player.finish()
    stream.print_notes()
    print(f"Published {stream.served} scans")
    return stream.exit_code
