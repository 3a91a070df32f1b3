"""What every cloud file is read into: its values by name."""

from typing import NamedTuple

from ...geometry import Array
from ..pointcloud2 import TIME_FIELDS

TIME_COLUMNS = (*TIME_FIELDS, "gps_time", "gpstime", "scalar_time")
INTENSITY_COLUMNS = "intensity", "scalar_intensity"
USED_FIELDS = (*TIME_COLUMNS, *INTENSITY_COLUMNS)


class Columns(NamedTuple):
    values: dict[str, Array]
    viewpoint: Array | None = None
    """The sensor's pose, where the file gives one that is not the origin."""

    @classmethod
    def by_position(cls, rows: Array) -> "Columns":
        """x, y and z, then the intensity if there is a fourth column."""
        return cls(dict(zip(("x", "y", "z", "intensity"), rows.T, strict=False)))

    def scaled(self, scales: list[float]) -> "Columns":
        """With x, y and z multiplied by these."""
        by_axis = {axis: scale for axis, scale in zip("xyz", scales, strict=True) if scale != 1}
        names = (name for name in self.values if name.lower() in by_axis)
        scaled = {name: self.values[name] * by_axis[name.lower()] for name in names}
        return self._replace(values=self.values | scaled)

    @classmethod
    def of_records(cls, records: Array) -> "Columns":
        return cls({name: records[name] for name in records.dtype.names or ()})
