"""What `psu info` prints. Each function returns the commands that would run its input."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from ..geometry import transform
from ..io import summary
from ..io.files.clouds import SUFFIXES, read_cloud
from ..io.inputs import bag_files, open_recording
from ..io.readings import IMU
from ..io.recording import Recording, Topic
from ..mapping.maps.map_file import is_map_file, read_map
from ..settings.errors import InputError

Commands = list[list[str]]


def describe(path: Path, period: float, bin_layout: str) -> Commands:
    name = f"./{path}" if str(path).startswith("-") else str(path)
    if files := bag_files(path) if path.exists() else []:
        return [["odometry", name, "--out", "results", *words] for words in _bag(path, files)]
    if path.suffix == ".psumap" or is_map_file(path):
        _map(path)
        return [["locate", name, "SCAN"]]
    if path.is_file() and path.suffix.lower() in SUFFIXES:
        cloud = read_cloud(path, bin_layout=bin_layout)
        _print_facts(f"{path}: a cloud", summary.cloud_facts(cloud))
        return [["register", name, "TARGET"], ["locate", "MAP", name]]
    recording = open_recording(path, period=period, bin_layout=bin_layout)
    _print_topics(f"{path}: a folder of scans", [recording.topic, *recording.other_topics])
    _print_scans(recording)
    _print_notes(recording.notes)
    options = ["--imu-topic", "oxts"] * (len(recording.imu) > 2 * recording.count)
    return [["odometry", name, "--out", "results", *options]]


def _bag(path: Path, files: list[Path]) -> Commands:
    """Returns only the options."""
    from ..io.bags.bag import Bag
    from ..io.bags.reader import cloud_topics, first_stamps, open_bag, topics_of

    bag = Bag(path, files)
    count = sum(file.name != "metadata.yaml" for file in files)
    _print_topics(f"{path}: a bag{f' in {count} files' * (count > 1)}", topics_of(bag))
    recordings = [open_bag(bag, name, "") for name, _ in cloud_topics(bag)]
    for recording in recordings:
        _print_scans(recording)
    stamps = first_stamps(bag)
    _print_facts(
        "\nClocks", ((name, summary.clock_in_words(*each)) for name, each in stamps.items())
    )
    notes = [note for recording in recordings for note in recording.notes]
    _print_notes([*notes, bag.fault, "there are no clouds to track" * (not recordings)])
    lags = {name: received - stamp for name, (stamp, received) in stamps.items()}
    imus = [name for name, kind in bag.times if kind == IMU and name in lags]
    commands = []
    for name, _ in cloud_topics(bag):
        is_usable = len(imus) == 1 and abs(lags[imus[0]] - lags.get(name, 0)) < summary.SAME_CLOCK
        commands.append(
            ["--topic", name] * (len(recordings) > 1) + ["--imu-topic", *imus] * is_usable
        )
    return commands


def _map(path: Path) -> None:
    contents = read_map(path)
    steps = np.linalg.norm(np.diff(contents.path[:, :3], axis=0), axis=1)
    facts = {
        "points": f"{len(contents.points)}, in cells of {contents.cell_size:.2g} m",
        "extent": summary.extent_in_words(transform(contents.T_map_points, contents.points)),
        "path": f"{steps.sum():.1f} m" if len(contents.path) else "none; it was made from a cloud",
    }
    _print_facts(f"{path}: a saved map", facts.items())


def _print_topics(title: str, topics: list[Topic]) -> None:
    if not topics:
        raise InputError(f"{title} with no messages")
    start, end = min(each.times.min() for each in topics), max(each.times.max() for each in topics)
    print(f"{title}, {end - start:.1f} s from {summary.time_in_words(start)}\n")
    rows: list[tuple[str, ...]] = [("Topic", "Type", "Count", "Rate", "Gaps")]
    rows += [summary.topic_row(topic, start) for topic in topics]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print("  ".join(map(str.ljust, row, widths)).rstrip())


def _print_scans(recording: Recording) -> None:
    _print_facts(f"\nFirst scan of {recording.topic.name}", summary.scan_facts(recording))


def _print_facts(title: str, facts: Iterable[tuple[str, str]]) -> None:
    if rows := list(facts):
        width = max(len(name) for name, _ in rows)
        print(title, *(f"  {name:{width}}  {value}" for name, value in rows), sep="\n")


def _print_notes(notes: list[str]) -> None:
    if lines := [f"note: {note}" for note in dict.fromkeys(notes) if note]:
        print("", *lines, sep="\n")
