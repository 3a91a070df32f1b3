"""Stamps in a table: which column holds them, and in what unit."""

import re
from pathlib import Path

import numpy as np

from ...geometry import Array
from ...settings.errors import InputError, naming
from ...settings.optional import import_reader
from ...settings.text import read_text
from .headers import Header, Label
from .tables import Table

_DATE = re.compile(r"\d{4}-\d\d-\d\d[ T]\d\d:\d\d:\d\d(\.\d+|,\d+(?=[;\"]))?(Z|[-+]\d\d:?\d\d)?")
_TIME = re.compile(r"(^|_)(t|ts|\w*time|\w*stamps?|secs?|seconds|epoch|date)(_|$)")
SCAN_NUMBER = re.compile(r"(frame|scan)(_?(id|idx|index|no|number))?")
_PREFIXES = {"": 1, "m|milli": 10**3, "u|\u03bc|micro": 10**6, "n|nano": 10**9}
"""How many of each kind of second make one."""
EPOCHS = 9e8, 4e9  # Seconds: the years 1998 to 2096.
# Seconds. Rows that are usually closer than the first, or further apart, are in another unit.
_SHORTEST_STEP, _LONGEST_STEP = 1e-4, 1000


def dated_table(path: Path, least: int) -> Table:
    """With dates as seconds. Those without a zone are taken for UTC."""
    date = import_reader("pandas").Timestamp

    def seconds(found: re.Match[str]) -> str:
        try:
            return str(date(found[0].replace(",", ".")).value / 10**9)
        except ValueError as error:
            raise InputError(f"{found[0]!r} is no date") from error

    return Table(_DATE.sub(seconds, read_text(path)), least)


def read_times(path: Path) -> Array:
    """Seconds, from a file with one time a line, or with a header that names their column."""
    with naming(path):
        table = dated_table(path, least=1)
        if table.width > 1 and (labels := Header.of(table, stamp_columns).labels):
            return stamps_in(table, labels, stamp_columns(labels))
        if table.filled > 1:
            raise InputError(f"line {table.lines[0]}: {table.filled} values, but expected one time")
        label = Label.of("".join(table.above[-1:]).strip("#%,; "))
        if SCAN_NUMBER.fullmatch(label.name):
            raise InputError("it holds the scans' numbers, but no times")
        return stamps_in(table, [label], [0])


def stamp_columns(labels: list[Label]) -> list[int]:
    """One, or those of seconds and nanoseconds. A message's own stamp beats its receive time."""
    names = [label.name for label in labels]
    timed = [n for n, label in enumerate(labels) if _TIME.search(label.name) and not label.axis]
    best = sorted(timed, key=lambda n: ("header" not in names[n], len(names[n])))[:1]
    stem = re.fullmatch(r"(.*)sec(s|onds)?", names[best[0]]) if best else None
    parts = (n for n, name in enumerate(names) if stem and re.match(rf"{stem[1]}n(ano)?_?s", name))
    return best + list(parts)[:1]


def stamps_in(table: Table, labels: list[Label], columns: list[int]) -> Array:
    """Seconds."""
    values = table.numbers(columns)
    table.require(np.isfinite(values).all(axis=1), "the time is missing")
    if len(columns) == 2:
        return values[:, 0] + values[:, 1] / 1e9
    stamps, label = values[:, 0], labels[columns[0]] if labels else Label()
    if label.text.startswith("field."):  # As `rostopic echo -p` writes it.
        return stamps / 1e9
    for spelling in (*label.units, label.name.rpartition("_")[2]):
        for prefix, count in _PREFIXES.items():
            if re.fullmatch(rf"({prefix})s(ec(ond)?s?)?", spelling.lower().strip("[]() ")):
                return stamps / count
    step = np.median(np.abs(np.diff(stamps))) if len(stamps) > 1 else 0
    for count in _PREFIXES.values():
        if EPOCHS[0] < np.median(stamps) / count < EPOCHS[1] and step / count < _LONGEST_STEP:
            return stamps / count
    if step and not _SHORTEST_STEP < step < _LONGEST_STEP:
        raise InputError(f"the times are {step:g} apart; give their unit in a header, as in t [ns]")
    return stamps
