"""Write a recording, or a part of one, as a rosbag2."""

import argparse
import contextlib
import itertools
import re
from pathlib import Path

from ..settings.errors import InputError, PsuError
from .options import add_file_options, add_force, add_input, add_part, open_input, refuse_to_replace


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_input(parser, "anything that 'psu odometry' reads")
    parser.add_argument("--out", type=Path, required=True, metavar="BAG", help="the bag's folder")
    parser.add_argument(
        "--topic", default="", help="topic for the clouds (default: a bag's own, or /points)"
    )
    add_part(parser)
    add_force(parser)
    parser.add_argument("--imu-topic", default="", metavar="TOPIC", help="a bag's IMU, to keep")
    parser.add_argument("--wheel-topic", default="", metavar="TOPIC", help="its wheels, to keep")
    add_file_options(parser)


def run(args: argparse.Namespace) -> int:
    from ..io.bags.writer import TOPICS, write_bag
    from ..io.inputs import bag_files
    from ..io.readings import GROUND_TRUTH, ImuReading, Sources
    from .streaming import Stream

    recording = open_input(args, args.topic, Sources(args.wheel_topic, "", args.imu_topic))
    name = recording.topic.name if bag_files(args.input) else args.topic or "points"
    topic = "/" + name.lstrip("/")
    taken = GROUND_TRUTH, "/tf_static", *TOPICS.values()
    if not re.fullmatch(r"(/[A-Za-z_]\w*)+", topic, re.ASCII) or topic in taken:
        raise InputError(f"'{name}' cannot be the clouds' topic")
    if recording.imu and not args.imu_topic:
        recording = recording.with_imu()
    if any(args.out.resolve() in file.resolve().parents for file in bag_files(args.input)):
        raise InputError(f"{args.out} holds the input, so it is not replaced")
    refuse_to_replace([args.out], args.force)
    if args.out.exists():
        _require_only_a_bag(args.out)
    stream = Stream(recording)
    with stream.signals.held(), contextlib.closing(iter(stream)) as clouds:
        first = next(clouds)
        write_bag(args.out, recording, itertools.chain([first], clouds), topic)
    stream.print_notes()
    truth = f", with true poses on {GROUND_TRUTH}" if recording.reference else ""
    imu = f" and the IMU on {TOPICS[ImuReading]}" if recording.imu or args.imu_topic else ""
    print(f"Wrote {stream.served} scans on {topic}{imu} to {args.out}{truth}")
    return stream.exit_code


def _require_only_a_bag(folder: Path) -> None:
    """Nothing else is replaced, whatever --force says."""
    if not folder.is_dir() or any(
        f.name != "metadata.yaml" and f.suffix != ".db3" for f in folder.iterdir()
    ):
        raise PsuError(f"{folder} is not just a bag, so it is not replaced")
