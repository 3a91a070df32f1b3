"""What in a text is a row of a table, and what in a row is a number."""

import csv
import itertools
import math
import re
import unicodedata

import numpy as np

from ...geometry import Array
from ...settings.errors import InputError

LONGEST_LINE = 100_000  # Letters of it that are looked at: under the limit of the csv module.
SPACES = " "
DELIMITERS = ";", "\t", ",", "|", SPACES
"""Where several fit a file, the first one is taken."""

_ERROR = r"#[A-Z/0]+[!?]|Err:\d+"  # A spreadsheet's, which stands where a number was meant.
_MARK = rf"(?!#N/A|{_ERROR})(?:#|//|%|```)"
COMMENT = re.compile(rf'[ \t"]*{_MARK}')
KEY_AND_VALUE = re.compile(r"[^\d,;\t]*[^\W\d]\s*[:=][\s,;]")
_TOTAL = r"(?i:(?:grand )?totals?|sum|mean|average)[:\"]* *[-\d,;\t|]"
_NO_ROW = re.compile(rf'\n(?![-\d])(?:[ \t"]*(?:{_MARK}|{_TOTAL}).*|[ \t,;|"]+(?=\n))')
_BROKEN_CELL = re.compile(r'"(?<![^\n,;\t]")[^"\n]*\n[^"]*"(?![^\n,;\t])')
_MISSING = re.compile(r"|-+|\.|\?|#?n/?a|<na>|null|none|missing|-?nan\(\w*\)|-?1\.#[a-z]+0*", re.I)
_SPELLINGS = {
    mark: re.compile(
        rf"[-+]?(([1-9]\d{{0,2}}([{other} ]\d{{3}})+|\d+)([{mark}]\d*)?|[{mark}]\d+)(e[-+]?\d+)?"
        r"|[-+]?(nan|inf|infinity)",
        re.IGNORECASE,
    )
    for mark, other in (".,", ",.")
}
"""Of a number, by its decimal mark. The other mark, or a space, may part its thousands."""
_DECORATION = str.maketrans("\u2212\0[]", "-\ufffd  ", "'\u2019\ufeff\x1a")


def row_lines(text: str) -> list[str]:
    """The text's lines, with comments, totals and rows of bare delimiters left empty."""
    text = unicodedata.normalize("NFKC", f"\n{text}\n").translate(_DECORATION)
    text = _NO_ROW.sub("\n", text)
    if "#" in text or "//" in text:
        text = re.sub(rf"(?<=\d)[ \t]*(?!%){_MARK}.*", "", text)
    if '"' in text:
        text = re.sub(r'\n"([^"\n]*)"(?=\n)', r"\n\1", text)  # A spreadsheet's only column.
        text = _BROKEN_CELL.sub(lambda cell: cell[0].replace("\n", " "), text)
    return text.split("\n")[1:-1]


def split(line: str, delimiter: str) -> list[str]:
    line = " ".join(line.split()).rstrip(",;") if delimiter == SPACES else line
    cells = next(csv.reader([line[:LONGEST_LINE]], delimiter=delimiter, skipinitialspace=True))
    return [cell.strip() for cell in cells]


def widths(rows: list[str], delimiter: str) -> Array:
    """How many cells each has. pandas would fill a short row up in silence."""
    if '"' in (text := "\n".join(rows)):
        rows = re.sub(r'"[^"\n]*"', "quoted", text).split("\n")
    if delimiter == SPACES:
        return np.fromiter(map(len, map(str.split, rows)), int, len(rows))
    return np.fromiter(map(str.count, rows, itertools.repeat(delimiter)), int, len(rows)) + 1


def is_number(cell: str) -> bool:
    return bool(_marks_of(cell) or re.fullmatch(_ERROR, cell))


def is_word(cell: str) -> bool:
    return not is_number(cell) and not _MISSING.fullmatch(cell)


def _marks_of(cell: str) -> list[str]:
    return [mark for mark, spelling in _SPELLINGS.items() if spelling.fullmatch(cell)]


def decimal_mark(cells: list[str]) -> str:
    """The mark that settles whether 1,234 is over a thousand; empty if the cells do not show it."""
    if not any("," in cell for cell in cells):
        return "."
    shown = {marks[0] for marks in map(_marks_of, cells) if len(marks) == 1}
    if not shown and all("," in cell for cell in cells):  # Not all would be over a thousand.
        return ","
    return shown.pop() if len(shown) == 1 else ""


def number_in(cell: str, mark: str) -> float:
    """NaN for a missing value. Raises `InputError` for what is no number, or may be two."""
    marks = _marks_of(cell)
    readings = {
        float(cell.replace(" ", "").replace(",."[each == ","], "").replace(",", "."))
        for each in ([mark] if mark in marks else marks)
    }
    if len(readings) > 1 and cell[-1].isdigit():
        either = " or ".join(f"{value:g}" for value in sorted(readings, key=abs, reverse=True))
        raise InputError(f"{cell!r} may be {either}; save the file without thousands marks")
    if not readings and not _MISSING.fullmatch(cell):
        raise InputError(f"{cell[:40]!r} is not a number")
    return readings.pop() if readings else math.nan
