"""A ray-cast LiDAR on drives with exact truth."""

from .drives import SCENES, Drive, simulate
from .lidar import Lidar

__all__ = ["SCENES", "Drive", "Lidar", "simulate"]
