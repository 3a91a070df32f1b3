"""Warnings that do not flood the log."""

import math
import re
import time
from typing import Any

_QUIET_FOR = 10.0  # seconds


class Log:
    """rclpy throttles by line of code. This does by message, so no fault hides another."""

    def __init__(self, logger: Any) -> None:
        self._logger = logger
        self._said: dict[str, float] = {}

    def info(self, message: str) -> None:
        self._logger.info(message)

    def once(self, message: str) -> None:
        if self._due(message, math.inf):
            self._logger.info(message)

    def warn(self, message: str, quiet_for: float = _QUIET_FOR) -> None:
        if self._due(message, quiet_for):
            self._logger.warning(message)

    def error(self, message: str, quiet_for: float = _QUIET_FOR) -> None:
        if self._due(message, quiet_for):
            self._logger.error(message)

    def _due(self, message: str, quiet_for: float) -> bool:
        kind, now = re.sub(r"[\d.]+", "", message), time.monotonic()
        if kind in self._said and now - self._said[kind] < quiet_for:
            return False
        if len(self._said) > 1000:
            self._said.clear()
        self._said[kind] = now
        return True
