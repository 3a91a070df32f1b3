"""How large a cloud may be. One that is larger is refused before it is read."""

import contextlib
import math
from pathlib import Path

from ...settings.errors import InputError

MOST_POINTS = 500_000_000  # Well within the 32 bits that number the points and cells in kernels.
_ADVICE = "thin it or split it first"
OUT_OF_MEMORY = f"too large for this machine's memory; {_ADVICE}"


def require_held(promised: int, held: int) -> None:
    """`held` is the most that the file's size allows."""
    if not 0 <= promised <= held:
        raise InputError(
            f"damaged or cut short: its header promises {promised} points,"
            f" but the file can hold only {max(held, 0)}"
        )


def require_room(points: int, bytes_each: float) -> None:
    if points > MOST_POINTS:
        raise InputError(f"it has {points} points, and the limit is {MOST_POINTS}; {_ADVICE}")
    require_memory(points * bytes_each)


def require_memory(needed: float) -> None:
    """Linux would rather kill a process than refuse it memory, so this asks beforehand."""
    if needed > (free := free_memory()):
        raise InputError(
            f"it needs at least {needed / 1e9:.1f} GB more memory,"
            f" and {free / 1e9:.1f} GB are free; {_ADVICE}"
        )


def free_memory() -> float:
    """Bytes, within the limit of a container. Infinite where the system does not say."""
    free = math.inf
    with contextlib.suppress(OSError, LookupError, ValueError):
        kilobytes = _figures(Path("/proc/meminfo"))
        free = 1024 * (kilobytes["MemAvailable"] + kilobytes["SwapFree"])
        group = Path("/sys/fs/cgroup")
        unused = int((group / "memory.max").read_text()) - _figures(group / "memory.stat")["anon"]
        free = min(free, unused + 1024 * kilobytes["SwapFree"])
    return free


def _figures(path: Path) -> dict[str, int]:
    rows = (line.split() for line in path.read_text().splitlines())
    return {row[0].rstrip(":"): int(row[1]) for row in rows}
