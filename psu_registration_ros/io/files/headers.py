"""What a table's header says: which column is which, and in what unit."""

import re
import unicodedata
from collections.abc import Callable
from typing import NamedTuple

from ...settings.errors import InputError
from .cells import COMMENT, DELIMITERS, KEY_AND_VALUE, SPACES, is_number, is_word, split
from .tables import Table
from .units import DEGREES, agreed, axis_scales, known_length, metres_in, stated_units

# Each axis's names, the plainest first. A file may have both z and height.
_AXES = {
    "x": ("x", "easting", "east", "rechtswert", "e"),
    "y": ("y", "northing", "north", "hochwert", "n"),
    "z": ("z", "elevation", "elev", "altitude", "alt", "height", "hohe", "hoehe", "up", "h", "u"),
    "w": ("w",),
}
_NAMES = {name: axis for axis, names in _AXES.items() for name in reversed(names)}
_FILLER = re.compile(
    r"points?|pt|pose?|position|translation|coords?|coordinates?|koordinate|location|loc|cartesian"
    r"|vertex|axis|scalar|field|value|local|global|world|map|grid|utm|ortho(metric)?|ell(ipsoidal)?"
)
_GLUED = re.compile(  # An axis within a word, as in qw, posx and x1; but not in the unit of x_px.
    r"\b(?<!\b[xyz] )([a-z]|(?:pos|quat|rot|ori|trans)[a-z]*?|src|tgt|dst)?([xyzw])"
    r"([\dst]|pos|coord\w*)?\b"
)
_NO_POSITION = re.compile(  # Normals, rotations, velocities, biases and the like.
    r"^[abgnoqrvw]\b|\b(norm|vel|acc|gyr|twist|angular|linear|rot|ori|quat|std|sig|cov|var|err|bias)"
)
_GEOGRAPHIC = re.compile(r"(lat(itude)?|lon(g|gitude)?|lng)(_|$)")
_BRACKETS = re.compile(r" {0,3}[(\[{]([^)\]}]{0,60})[)\]}]")
_LEAD_IN = re.compile(r"^[\s#/%]*((columns?|fields?|format|header)\s*[:=]\s*|fields\s+)?", re.I)


class Label(NamedTuple):
    text: str = ""
    name: str = ""
    """Its words in lower case, without what stands in brackets or fillers such as "position"."""
    axis: str = ""
    """The word for x, y, z or w among them."""
    vector: str = ""
    """The others, unless they are a unit: "q" in qx, and "error" in x_error."""
    units: tuple[str, ...] = ()
    """As spelt in brackets, after the axis, and in a row under the header."""

    @classmethod
    def of(cls, text: str) -> "Label":
        plain = unicodedata.normalize("NFKD", _BRACKETS.sub(" ", text)).replace("\u0308", "")
        plain = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=\b[XYZ])(?=[A-Z][a-z])|[\W_]", " ", plain).lower()
        words = [w for w in _GLUED.sub(r"\1 \2 \3", plain).split() if not _FILLER.fullmatch(w)]
        claims = [n for n, word in enumerate(words) if word in ("x", "y", "z")]
        claims = claims or [n for n, word in enumerate(words) if word in _NAMES]
        name, units = "_".join(words), tuple(_BRACKETS.findall(text)[:1])
        if not claims:
            return cls(text, name, units=units)
        before, (axis, *after) = words[: claims[0]], words[claims[0] :]
        if known_length(" ".join(after)):
            units, after = (*units, " ".join(after)), []
        return cls(text, name, axis, " ".join(before + after), units)


def vectors(labels: list[Label]) -> dict[str, dict[str, list[int]]]:
    """Each vector that has x, y and z, with the columns that have the best claim to each axis."""
    found: dict[str, dict[str, list[int]]] = {label.vector: {} for label in labels}
    for name, axis in _NAMES.items():
        for vector in {label.vector for label in labels if label.axis == name}:
            found[vector][axis] = [
                n for n, it in enumerate(labels) if (it.axis, it.vector) == (name, vector)
            ]
    return {vector: axes for vector, axes in found.items() if axes.keys() >= {*"xyz"}}


def position_columns(labels: list[Label]) -> list[int]:
    """Those of x, y and z, or none. R calls a column of row numbers X, beside x, y and z."""
    found = {name: axes for name, axes in vectors(labels).items() if not _NO_POSITION.search(name)}
    best = [found[name] for name in ("", "p", "t") if name in found][:1] or list(found.values())
    columns = []
    for axis in "xyz" if best else "":
        claims, z = [n for axes in best for n in axes[axis]], labels[best[0]["z"][0]].text
        alike = [n for n in claims if labels[n].text.isupper() == z.isupper() or len(claims) == 1]
        if len(alike) != 1:
            names = " and ".join(repr(labels[n].text) for n in claims)
            raise InputError(f"the header has several columns for {axis}: {names}")
        columns += alike
    return columns


def labels_in(line: str, delimiter: str) -> list[Label]:
    """A header may have another delimiter than its rows, as after an edit by hand."""
    tried = DELIMITERS if COMMENT.match(line) else (delimiter, *DELIMITERS)
    line = unicodedata.normalize("NFKC", _LEAD_IN.sub("", line))
    joined = _BRACKETS.sub(lambda unit: f"({re.sub(r'[ ,;]', '_', unit[1])})", line)
    cells = next((row for each in tried if len(row := split(joined, each)) > 2), None)
    labels = [Label.of(cell) for cell in cells or split(joined, delimiter)]
    wide = [Label.of(cell) for cell in re.split(r"\s{2,}|\t", joined.strip())]
    return wide if delimiter == SPACES and len(wide) > 2 and vectors(wide) else labels


class Header(NamedTuple):
    labels: list[Label]
    """One for each column. There are none if no line names the columns that are wanted."""
    remarks: list[str]

    @classmethod
    def of(cls, table: Table, wanted: Callable[[list[Label]], list[int]]) -> "Header":
        """The last line above the rows in which `wanted` finds its columns."""
        for n, line in reversed(list(enumerate(table.above))):
            if used := wanted(labels := labels_in(line, table.delimiter)):
                others = table.above[:n] + table.above[n + (not COMMENT.match(line)) :]
                for below in table.above[n + 1 :]:
                    labels = _with_units(labels, below, table.delimiter)
                return cls(_aligned(labels, sorted(used), table, bool(COMMENT.match(line))), others)
        return cls([], table.above)

    def scales(self, columns: list[int]) -> list[float]:
        """Metres in the unit of these columns of x, y and z."""
        own = [agreed(map(metres_in, self.labels[n].units)) for n in columns if self.labels]
        return axis_scales(own or [None] * 3, stated_units(self.remarks))


def _with_units(labels: list[Label], line: str, delimiter: str) -> list[Label]:
    """From a line under the header."""
    units = [*split(line.lstrip("#% "), delimiter), *[""] * len(labels)]
    if COMMENT.match(line) or KEY_AND_VALUE.match(line):
        units = [unit if units.count(unit) > 2 else "" for unit in units]
    elif any(map(is_number, units)) or re.search(r"\d[.,]\d", line):
        word = max(filter(is_word, units), key=lambda it: sum(map(str.isdigit, it)), default="")
        raise InputError(f"the first row is damaged: {word[:40]!r} is not a number")
    pairs = zip(labels, units, strict=False)
    return [it._replace(units=(*it.units, unit)) if is_word(unit) else it for it, unit in pairs]


def _aligned(labels: list[Label], used: list[int], table: Table, is_comment: bool) -> list[Label]:
    names = max(n + 1 for n, label in enumerate(labels) if label.text)
    together = used[-1] - used[0] < len(used) <= table.filled
    fits = table.filled <= names <= table.width
    ends_in_words = table.numeric[-1] < names < table.filled and table.numeric[0] == used[0]
    confirms_order = together and used[0] == 0 and (is_comment or names > table.width)
    # R gives its first column no name. An empty last column must not hide that.
    lacks_one = names == table.filled - 1 or (len(labels) == table.width - 1 and labels[0].axis)
    if lacks_one and (0 not in table.numeric or table.numbers_its_rows()):
        labels = [Label(), *labels]
    elif is_comment and together and len(used) == table.filled:
        labels = labels[used[0] :]
    elif not (fits or ends_in_words or confirms_order):
        raise InputError(f"the header has {names} names for {table.filled} columns; give each one")
    return [*labels, *[Label()] * table.width][: table.width]


def unknown_header(table: Table) -> list[Label]:
    """The line above the rows, if it names their columns and is no title."""
    line = next((line for line in reversed(table.above) if line.strip(' \t,;|"')), "")
    labels = [label for label in labels_in(line, table.delimiter) if label.text]
    if len(labels) < 3 or any(re.match(r"[-+.]?\d", label.text) for label in labels):
        return []
    fits = len(labels) in (table.filled, table.filled - 1)
    if fits and sum(bool(_GEOGRAPHIC.match(label.name)) for label in labels) > 1:
        raise InputError(DEGREES)
    if COMMENT.match(line):
        return labels * (fits and sum(bool(label.axis) for label in labels) > 1)
    if table.delimiter == SPACES:
        return labels * (fits and line == table.above[-1])
    return labels * (fits or table.delimiter in line)


def not_understood(labels: list[Label], wanted: str) -> InputError:
    names = ", ".join(label.text for label in labels if label.text)[:200]
    return InputError(f"the header names no {wanted}, but {names}; if it is a title, add a #")
