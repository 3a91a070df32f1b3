"""Saving the growing map, on a thread of its own so that mapping goes on meanwhile."""

import math
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import NamedTuple

from ...mapping.building.mapper import Mapper
from ...mapping.maps.saved_map import Map
from ...settings import MappingSettings
from ...settings.errors import InputError
from ..common.log import Log
from ..common.worker import cause_of
from .map_files import MapFiles


class SaveResult(NamedTuple):
    success: bool
    message: str
    """The file, or why there is none."""


class MapSaver:
    """Call its methods on the mapper's thread. Saves are written in the order of the calls."""

    def __init__(self, mapper: Mapper, settings: MappingSettings, log: Log) -> None:
        self._mapper, self._log, self._files = mapper, log, MapFiles(settings, log.warn)
        self._writer = ThreadPoolExecutor(1, "psu-saver")
        self._period = settings.checkpoint_period or math.inf
        self._due = math.inf
        self._scans = 0
        self.saved_scans = 0
        """How many the file holds."""
        self.fault = ""
        """Why the last save failed."""

    def count_scan(self) -> None:
        if not self._scans:
            self._due = time.monotonic() + self._period
        self._scans += 1

    @property
    def checkpoint_is_due(self) -> bool:
        """Any thread may ask."""
        return self._scans > self.saved_scans and time.monotonic() >= self._due

    def checkpoint(self) -> None:
        """Save if it is time to."""
        if self.checkpoint_is_due:
            self.save(quietly=True)

    def save(self, quietly: bool = False) -> Future[SaveResult]:
        """Whatever fails, it gives a result."""
        try:
            make_map = self._mapper.snapshot()
        except InputError as error:
            return self._writer.submit(SaveResult, False, str(error))
        except Exception as error:
            return self._writer.submit(self._failure, error, None)
        self._due = math.inf  # A slow disk must not let checkpoints pile up.
        return self._writer.submit(self._write, make_map, self._scans, quietly)

    def finish(self) -> None:
        """Save what the file lacks, and wait for that."""
        self._writer.submit(lambda: None).result()
        if self._scans > self.saved_scans:
            self.save()
        self._writer.submit(lambda: None).result()

    def _write(self, make_map: Callable[[], Map], scans: int, quietly: bool) -> SaveResult:
        finished = None
        try:
            path = self._files.save(finished := make_map())
        except Exception as error:  # On this thread, nobody else would hear of it.
            return self._failure(error, finished)
        finally:
            self._due = time.monotonic() + self._period
        self.saved_scans, self.fault = scans, ""
        if quietly:
            self._log.once(f"saving a checkpoint to {path} every {self._period:g} s")
        else:
            self._log.info(f"saved the map to {path}")
        return SaveResult(True, str(path))

    def _failure(self, error: Exception, finished: Map | None) -> SaveResult:
        cause = cause_of(error)
        if finished and (rescued := self._files.rescue(finished)):
            cause += f"; it is in {rescued} instead"
        self.fault = f"the map was not saved as asked: {cause}"
        self._log.error(self.fault, quiet_for=0.0)
        return SaveResult(False, cause)
