"""Which file a growing map goes to, so that neither it nor an earlier map is ever lost."""

import contextlib
import itertools
import os
import shutil
from collections.abc import Callable
from pathlib import Path

from ...io.outputs import replacing
from ...mapping.maps.saved_map import Map
from ...settings import MappingSettings
from ...settings.errors import SettingError


class MapFiles:
    def __init__(self, settings: MappingSettings, warn: Callable[[str], None]) -> None:
        self._settings, self._warn = settings, warn
        self._wanted = Path(settings.save_to).expanduser().absolute()
        folder = self._wanted.parent
        if self._wanted.is_dir() or not folder.is_dir() or not os.access(folder, os.W_OK):
            raise SettingError(f"save_to must name a file in a writable folder, not {self._wanted}")
        self._own: Path | None = None
        self._rescued: Path | None = None

    def save(self, map_: Map) -> Path:
        """Where it was asked for. A later save replaces the file of an earlier one."""
        self._own = self._own or self._claim()
        map_.save(self._own)
        if self._rescued:
            with contextlib.suppress(OSError):
                self._rescued.unlink()
            self._rescued = None
        return self._own

    def rescue(self, map_: Map) -> Path | None:
        """For when `save` has failed: in ROS's own folder, or else the temporary one."""
        ros_home = os.path.expanduser(os.environ.get("ROS_HOME") or "~/.ros")
        folders = ros_home, os.environ.get("TMPDIR") or "/tmp"
        paths = [_free(Path(folder, self._wanted.name).absolute()) for folder in folders]
        for path in filter(None, [self._rescued, *paths]):
            with contextlib.suppress(OSError):
                path.parent.mkdir(exist_ok=True)
                map_.save(path)
                self._rescued = path
                return path
        return None

    def _claim(self) -> Path:
        """A file that this run did not write is kept: under its name, or else under a number."""
        wanted, base = self._wanted, Path(self._settings.base).expanduser()
        if not wanted.parent.is_dir():  # What it holds when it is back is not known yet.
            raise FileNotFoundError(f"the folder {wanted.parent} has gone")
        if not self._settings.overwrite:
            if (free := _free(wanted)) != wanted:
                self._warn(f"{wanted} exists, so this map is {free}; overwrite gives it that name")
            return free
        if wanted.exists() and not (base.is_file() and base.samefile(wanted)):
            # A service that was started again has only a view or two at its first checkpoint.
            with wanted.open("rb") as earlier, replacing(kept := _free(wanted)) as copy:
                shutil.copyfileobj(earlier, copy)
            self._warn(f"the earlier {wanted} is kept as {kept}")
        return wanted


def _free(path: Path) -> Path:
    numbered = (path.with_stem(f"{path.stem}-{number}") for number in itertools.count(2))
    return next(each for each in itertools.chain([path], numbered) if not os.path.lexists(each))
