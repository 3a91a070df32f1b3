"""Units of length, as people and programs spell them."""

import re
from collections.abc import Iterable

from ...settings.errors import InputError

FOOT, US_SURVEY_FOOT = 0.3048, 1200 / 3937  # Metres, by definition.
_METRE, _FOOT = "met(?:er|re|ro|ri)[sn]?", "(?:ft|foot|feet)"
_SPELLINGS = {
    f"m|{_METRE}": 1.0,
    f"km|kilo{_METRE}": 1e3,
    f"dm|deci{_METRE}": 0.1,
    f"cm|[cz]enti{_METRE}": 0.01,
    f"mm|mill?i{_METRE}": 1e-3,
    f"[u\u00b5\u03bc]m|microns?|micro{_METRE}": 1e-6,
    f"(?:i|intl?|international)?{_FOOT}(?:intl?|international)?": FOOT,
    f"(?:us|u?ss?|(?:us)?survey){_FOOT}|{_FOOT}(?:us|(?:us)?survey)": US_SURVEY_FOOT,
    "in|inch(?:es)?": FOOT / 12,
    "yds?|yards?": 3 * FOOT,
}
_REMARK = re.compile(r" ([(\[]|(above|a?m?sl|from|relative|in|and|with)\b)")
_NO_UNIT = re.compile("|none|unknown|unitless|undefined|unspecified|na")
_ANGLE = re.compile("\u00b0|dd|(decimal)?deg(rees?)?|rad(ians?)?|gon|grad")
DEGREES = "the coordinates are angles, not lengths; project them first, for example to UTM"

_LONGEST_REMARK = 300  # Letters. The search for a statement takes their square.
_SUBJECT = r"(?:linear|length|distances?|coord(?:inate)?s?|points?|values|positions?|x ?y ?z)"
_STATEMENTS = (
    rf"(?:^|[,;|(])\W*(?:{_SUBJECT}[ _]?)?units?(?: of \w+)?\b(?: are| is)?"
    r"[\s:=,;\"']*(?P<unit>[^,;|]*)",
    rf"\b{_SUBJECT}(?: are| is| given)* (?:in )?(?P<known>[^,;|]+)",
    r"^[^\d(\[]*[(\[](?P<known>[^)\]]+)[)\]]\W*$",
)
_PARTIAL = re.compile(r"\b(horizontal|vertical|xy|z|elevation|height)[ _]?units?\b\W*([^,;|]*)")


def _letters(spelling: str) -> str:
    return re.sub(r"[^\w\u00b0\ufffd]|_", "", spelling.lower()).replace("\u00e8", "e")


def known_length(spelling: str) -> float | None:
    """Metres, if this is a unit of length, as in "mm", "in feet" or "m above sea level"."""
    words = " ".join(spelling.lower().replace("_", " ").split()).removeprefix("in ")
    letters = _letters(_REMARK.split(words)[0])
    return next((size for name, size in _SPELLINGS.items() if re.fullmatch(name, letters)), None)


def metres_in(spelling: str) -> float | None:
    """None if the spelling says that there is no unit. An unknown unit is refused."""
    if (size := known_length(spelling)) or _NO_UNIT.fullmatch(_letters(spelling)):
        return size
    if _ANGLE.fullmatch(_letters(spelling)):
        raise InputError(DEGREES)
    known = "m, km, dm, cm, mm, um, ft, US survey ft, in and yd"
    raise InputError(f"the unit {spelling.strip()[:40]!r} is unknown; the known ones are {known}")


def agreed(sizes: Iterable[float | None]) -> float | None:
    """The one unit that several places in a file give, if any does."""
    stated = {size for size in sizes if size}
    if len(stated) > 1:
        listed = " and ".join(f"{size:.8g} m" for size in sorted(stated))
        raise InputError(f"it states units that contradict each other: {listed}")
    return next(iter(stated), None)


def stated_units(remarks: Iterable[str]) -> list[float | None]:
    """Metres for x, y and z, from titles and comments such as "Units: mm"."""
    said: list[tuple[str, float | None]] = []
    for remark in (each[:_LONGEST_REMARK].lower() for each in remarks):
        for direction, spelling in _PARTIAL.findall(remark):
            said.append(("xy" if direction in ("horizontal", "xy") else "z", metres_in(spelling)))
        for found in filter(None, (re.search(s, _PARTIAL.sub("", remark)) for s in _STATEMENTS)):
            read = metres_in if found.lastgroup == "unit" else known_length
            said.append(("xyz", read(found[1])))
    return [agreed(size for axes, size in said if axis in axes) for axis in "xyz"]


def axis_scales(*statements: list[float | None]) -> list[float]:
    """Metres for x, y and z, from all that a file says of them. If it says nothing, metres."""
    sizes = [agreed(said) for said in zip(*statements, strict=True)]
    if None in sizes and any(size not in (None, 1.0) for size in sizes):
        bare = " and ".join(axis for axis, size in zip("xyz", sizes, strict=True) if size is None)
        raise InputError(f"only some axes have a unit, and it is not metres; give {bare} one too")
    return [size or 1.0 for size in sizes]
