"""How a setting is declared and checked."""

import dataclasses
import difflib
import numbers
import re
from collections.abc import Iterable, Mapping, Set
from typing import Any, TypeVar

from .errors import SettingError

Value = TypeVar("Value")
Table = TypeVar("Table", bound="SettingsTable")

_LARGEST = 1e10  # Over any seed, and any place on Earth in metres. Its square is still finite.
_GARBLED = re.compile("[\0-\x1f\ud800-\udfff\ufffd]")  # What ROS cannot carry, or was no UTF-8.
_WORD = r"[A-Za-z_{][\w{}]*"  # Braces are for ROS's substitutions, such as {node}.
_ROS_NAME = re.compile(rf"((~?/)?{_WORD}(/{_WORD})*)?", re.ASCII)
_QUOTED = 80  # Characters of a wrong value that a message shows.


@dataclasses.dataclass(frozen=True)
class Setting:
    """One setting's declaration. Its type is that of its default."""

    default: Any
    description: str
    limits: tuple[float, float] | None = None
    choices: tuple[str, ...] = ()
    live: bool = False
    """Whether a running node accepts a new value."""

    @property
    def allowed(self) -> str:
        """The values that it takes, in words."""
        if isinstance(self.default, bool):
            return "true or false"
        if isinstance(self.default, tuple):
            return f"a list of {len(self.default)} numbers"
        if self.limits:
            kind = "a whole number" if isinstance(self.default, int) else "a number"
            return f"{kind} from {self.limits[0]:.10g} to {self.limits[1]:.10g}"
        return "one of " + ", ".join(self.choices) if self.choices else "text"

    def checked(self, name: str, value: Any) -> Any:
        """`value` in this setting's type. Whole numbers and floats stand in for each other."""
        converted = self._converted(value)
        if converted is None:
            raise SettingError(f"{name} must be {self.allowed}, not {quoted(value)}")
        return converted

    def _converted(self, value: Any) -> Any:
        if isinstance(self.default, bool):
            return bool(value) if type(value).__name__ in ("bool", "bool_") else None
        if isinstance(self.default, str):
            allowed = isinstance(value, str) and (not self.choices or value in self.choices)
            return value if allowed and not _GARBLED.search(value) else None
        if isinstance(self.default, tuple):
            other = str | bytes | Mapping | Set
            listed = isinstance(value, Iterable) and not isinstance(value, other)
            items = tuple(map(_number, value)) if listed else ()
            return items if len(items) == len(self.default) and None not in items else None
        number = _number(value)
        if number is None or (self.limits and not self.limits[0] <= number <= self.limits[1]):
            return None
        if isinstance(self.default, int):
            return int(number) if number.is_integer() else None
        return number


def _number(value: Any) -> float | None:
    """Text is accepted because YAML 1.1 reads 1e-3 as text."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real | str):
        return None
    try:
        number = float(value)
    except (ValueError, OverflowError):
        return None
    return number if abs(number) < _LARGEST else None


def quoted(value: Any) -> str:
    """For a message of one short line, whatever a damaged file holds."""
    try:
        text = " ".join(repr(value).split())
    except ValueError:  # Python refuses to print a number of thousands of digits.
        return "a huge number"
    return text if len(text) <= _QUOTED else f"{text[:_QUOTED]}..."


def check_ros_name(name: str, value: str) -> None:
    """Of a topic or a namespace. It may be empty."""
    if not _ROS_NAME.fullmatch(value):
        raise SettingError(
            f"{name} must be words of letters, digits and _ between slashes, none starting with"
            f" a digit, not {quoted(value)}"
        )


def setting(
    default: Value,
    description: str,
    limits: tuple[float, float] | None = None,
    *,
    choices: tuple[str, ...] = (),
    live: bool = False,
) -> Value:
    declaration = Setting(default, description, limits, choices, live)
    return dataclasses.field(default=default, metadata={"setting": declaration})


def declared(table: type) -> dict[str, Setting]:
    """The declarations of a settings class, by name."""
    return {field.name: field.metadata["setting"] for field in dataclasses.fields(table)}


def unknown_name(name: Any, known: Iterable[str], kind: str = "setting") -> str:
    """The message for a name that is not known."""
    lowered, shown = {real.lower(): real for real in known}, quoted(name)
    nearest = difflib.get_close_matches(shown.strip("'").lower(), lowered, n=1, cutoff=0)[0]
    return f"unknown {kind} {shown}; the nearest is '{lowered[nearest]}'"


@dataclasses.dataclass(frozen=True, kw_only=True)
class SettingsTable:
    """A frozen group of settings whose values have all been checked."""

    def __post_init__(self) -> None:
        for name, declaration in declared(type(self)).items():
            object.__setattr__(self, name, declaration.checked(name, getattr(self, name)))

    def replace(self: Table, **changes: Any) -> Table:
        """A copy with some values changed. A value of None changes nothing."""
        known = declared(type(self))
        for name in changes:
            if name not in known:
                raise SettingError(unknown_name(name, known))
        return dataclasses.replace(self, **{k: v for k, v in changes.items() if v is not None})
