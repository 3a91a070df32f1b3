"""An occupancy grid, and the files that Nav2's map server loads it from."""

from pathlib import Path
from typing import NamedTuple

import yaml

from ...geometry import Array
from ...io.outputs import replacing

OCCUPIED, UNKNOWN, FREE = 0, 205, 254


def name_for_floor(path: Path, floor: int) -> Path:
    return path.with_stem(f"{path.stem}_floor{floor}") if floor else path


class Grid(NamedTuple):
    pixels: Array
    """By x, then y, in the map's frame."""
    corner: Array
    resolution: float

    def write(self, path: Path) -> None:
        """`path` is the YAML file. The image goes beside it, with the suffix .pgm."""
        image, rows = path.with_suffix(".pgm"), self.pixels.T[::-1]
        description = {
            "image": image.name,
            "mode": "trinary",
            "resolution": self.resolution,
            "origin": [*self.corner.tolist(), 0.0],
            "negate": 0,
            "occupied_thresh": 0.65,
            "free_thresh": 0.196,  # Just under what UNKNOWN stands for.
        }
        # Neither replaces an earlier file until both are written, as they only hold together.
        with replacing(path) as yaml_file, replacing(image) as image_file:
            yaml_file.write(yaml.safe_dump(description, sort_keys=False).encode())
            yaml_file.flush()
            image_file.write(f"P5\n{rows.shape[1]} {rows.shape[0]}\n255\n".encode())
            image_file.write(rows.tobytes())
