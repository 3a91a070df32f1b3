"""What every cloud file is read into: its values by name."""

from typing import NamedTuple

from ...geometry import Array


class Columns(NamedTuple):
    values: dict[str, Array]
    viewpoint: Array | None = None
    """The sensor's pose, where the file gives one that is not the origin."""

    @classmethod
    def by_position(cls, rows: Array) -> "Columns":
        """x, y and z, then the intensity if there is a fourth column."""
        return cls(dict(zip(("x", "y", "z", "intensity"), rows.T, strict=False)))

    @classmethod
    def of_records(cls, records: Array) -> "Columns":
        return cls({name: records[name] for name in records.dtype.names or ()})
