"""The one reader of tables in text: clouds, poses, times and matches. pandas reads the cells."""

import contextlib
import io
import itertools
import statistics
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...geometry import Array
from ...settings.errors import InputError
from ...settings.optional import import_reader
from . import cells
from .cells import SPACES, is_number, is_word, split
from .limits import require_room

_SAMPLE = 100  # Rows: enough to outvote titles and damaged lines.
_LINE_BYTES = 200  # The least that a line takes: as a string, as pandas's tokens, and as numbers.


class Table:
    """Rows with at least `least` numbers each. A sample of them shows how they are laid out."""

    def __init__(self, text: str, least: int = 3, first_line: int = 1, bare: bool = False) -> None:
        """A `bare` one has no title or header."""
        require_room(text.count("\n"), _LINE_BYTES)
        lines = cells.row_lines(text)
        self.delimiter, sample = _sample(lines, least, first_line)
        self._lay_out(sample, statistics.mode(map(len, sample)))
        start = 0 if bare else self._first_row(lines)
        # Between spaces, a word that is left out leaves no trace. The header shows its column.
        names = len(split(lines[start - 1], SPACES)) if start and self.delimiter == SPACES else 0
        if (names, len(self.numeric)) in ((len(row), sum(map(is_number, row))) for row in sample):
            self._lay_out(sample, names)
        self.above = [line[: cells.LONGEST_LINE] for line in text.split("\n", start)[:start]]
        """Titles, comments and the header."""
        skipped = {"", *lines[:start]}  # Files that were joined repeat their header.
        is_row = ~np.fromiter(map(skipped.__contains__, lines), bool, len(lines))
        self.lines = np.flatnonzero(is_row) + first_line
        """Each row's line in the file."""
        self._frame = self._read(list(itertools.compress(lines, is_row.tolist())))

    def numbers(self, columns: Sequence[int]) -> Array:
        """A row for each of the table's. Missing values are NaN, and a word is refused."""
        return np.column_stack([self._numbers(column) for column in columns])

    def words(self, column: int) -> set[str]:
        return set(map(str, self._frame[column].dropna().unique()))

    def require(self, good: Any, fault: str) -> None:
        if not np.all(good):
            raise InputError(f"line {self.lines[np.argmin(good)]}: {fault}")

    def numbers_its_rows(self) -> bool:
        """Whether the first column of numbers does, and is no coordinate."""
        first, *others = (self._frame[column] for column in self.numeric)
        if len(others) < 3 or first.dtype.kind != "i" or not first.is_unique or len(first) < 2:
            return False
        counts = len(first) > 2 and first.iloc[0] <= 1 and first.is_monotonic_increasing
        return bool(counts or others[0].dtype.kind != "i")

    def _lay_out(self, sample: list[list[str]], width: int) -> None:
        columns = list(zip(*(row for row in sample if len(row) == width), strict=True))
        self.width, self.filled = width, max(n + 1 for n, each in enumerate(columns) if any(each))
        counts = ((sum(map(is_number, each)), sum(map(is_word, each))) for each in columns)
        self.numeric = [n for n, (numbers, words) in enumerate(counts) if numbers >= max(words, 1)]
        numbers = [cell for n in self.numeric for cell in columns[n]]
        self._mark = cells.decimal_mark(numbers)
        self._has_fractions = any("." in cell or "," in cell for cell in numbers)

    def _first_row(self, lines: list[str]) -> int:
        """The first sound one, or a damaged one just above it, which must not pass for a title."""
        start = None
        for n, line in enumerate(lines):
            row = split(line, self.delimiter)
            numbers, words = sum(map(is_number, row)), sum(map(is_word, row))
            counted = [cell for cell in row if cell] == [str(k) for k in range(max(numbers, 3))]
            if cells.KEY_AND_VALUE.match(line) or (counted and self._has_fractions):
                start = None  # pandas calls columns without names 0, 1 and 2.
            elif len(row) == self.width and all(is_number(row[k]) for k in self.numeric):
                return n if start is None else start
            elif numbers > words or (numbers > 1 and len(row) == self.width):
                start = n if start is None else start
            elif words:
                start = None
        return start or 0

    def _read(self, rows: list[str]) -> Any:
        pandas, spaced = import_reader("pandas"), self.delimiter == SPACES
        rows = [row.rstrip(" \t,;") for row in rows] if spaced else rows
        for n in np.flatnonzero(cells.widths(rows, self.delimiter) != self.width).tolist():
            rows[n] = self._fitted(rows[n], self.lines[n])
        style = {"sep": r"\s+" if spaced else self.delimiter, "skipinitialspace": True}
        style |= {"decimal": self._mark} if self._mark else {"dtype": str}
        with contextlib.suppress(pandas.errors.ParserError):
            file = io.BytesIO("\n".join(rows).encode())
            frame = pandas.read_csv(file, names=range(self.width), low_memory=False, **style)
            if len(frame) == len(rows):
                return frame
        unclosed = np.argmax([row.count('"') % 2 for row in rows])
        raise InputError(f"line {self.lines[unclosed]}: a quotation mark is never closed")

    def _fitted(self, line: str, number: int) -> str:
        """A row of another width, which may lack words or have more of them, but not numbers."""
        row, count = split(line, self.delimiter), len(self.numeric)
        end, spaced = self.numeric[-1] + 1, self.delimiter == SPACES
        if len(row) < (self.width if spaced else end) or any(row[self.width :]):
            found = split(line, SPACES) if self.delimiter == "\t" else row
            if end == count:
                numbers = list(itertools.takewhile(lambda cell: not is_word(cell), found))
            else:
                numbers = [cell for cell in found if not is_word(cell) and spaced]
            if len(numbers) != count:
                raise InputError(f"line {number} has {len(row)} values, not {self.width}")
            placed = dict(zip(self.numeric, numbers, strict=True))
            row = [placed.get(column, "") for column in range(self.width)]
        return self.delimiter.join('"' + cell.replace('"', "") + '"' for cell in row[: self.width])

    def _numbers(self, column: int) -> Array:
        values = self._frame[column]
        if values.dtype.kind in "fiu":
            return values.to_numpy(float)
        rows, spellings = values.fillna("").factorize()  # Thousands marks, or damage.
        numbers = np.empty(len(spellings))
        for n, cell in enumerate(spellings):
            try:
                numbers[n] = cells.number_in(str(cell).strip(), self._mark)
            except InputError as error:
                self.require(rows != n, str(error))
        return numbers[rows]


def _sample(lines: list[str], least: int, first_line: int) -> tuple[str, list[list[str]]]:
    """The delimiter that gives the most rows, and some of those from all over the file."""
    filled = list(filter(None, lines))
    for size in (_SAMPLE, 100 * _SAMPLE):  # Nearly all rows may be missing returns.
        some, found = filled[:: 1 + len(filled) // size], {}
        for delimiter in cells.DELIMITERS:
            rows = (split(line, delimiter) for line in some if delimiter in f"{line} ")
            found[delimiter] = [row for row in rows if sum(map(is_number, row)) >= least]
        if found[best := max(found, key=lambda each: len(found[each]))]:
            return best, found[best]
    examples = (f", but line {n} is {it[:60]!r}" for n, it in enumerate(lines, first_line) if it)
    first = next(examples, "")
    raise InputError(f"no rows of numbers; expected {least} or more on each line{first}")


def read_fields(text: str, names: Sequence[str], first_line: int) -> dict[str, Array]:
    """The body of a PCD or PLY file, whose header has given the `names`."""
    if not text.strip():
        return {name: np.empty(0) for name in names}
    table = Table(text, min(len(names), 3), first_line, bare=True)
    if table.filled != len(names):
        raise InputError(f"damaged: its lines have {table.filled} values for {len(names)} fields")
    return dict(zip(names, table.numbers(range(len(names))).T, strict=True))
