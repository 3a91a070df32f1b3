"""Sorting stamps into new ones, stragglers, and a clock that has jumped back."""

import math
from enum import Enum, auto

_RUN = 5  # This many late stamps in a row, each newer than the last, are a short loop.


class Order(Enum):
    NEW = auto()
    LATE = auto()
    JUMPED_BACK = auto()


class StampOrder:
    def __init__(self) -> None:
        self.latest = self._previous = -math.inf
        self._late_run = 0

    def judge(self, stamp: float, jump: float) -> Order:
        order = Order.NEW
        if stamp <= self.latest:
            advancing = self._previous < stamp
            self._late_run = self._late_run + 1 if advancing else int(stamp < self.latest)
            jumped = stamp < self.latest - jump or self._late_run >= _RUN
            order = Order.JUMPED_BACK if jumped else Order.LATE
        if order is not Order.LATE:
            self.latest, self._late_run = stamp, 0
        self._previous = stamp
        return order
