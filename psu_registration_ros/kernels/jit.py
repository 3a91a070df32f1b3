"""The decorator for every compiled kernel, and the place where compiled code is kept."""

import functools
import hashlib
import os
import re
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# Enough freedom to vectorise sums, while NaN and infinity keep their meaning.
_FASTMATH = {"reassoc", "contract", "nsz", "arcp"}
_COMPILED = rb"\n@(kernel|brief|inlined)|\nfrom numba.extending "  # In a file that kernels use.


def _candidate_folders() -> list[Path]:
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    user = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    folders = [Path(root, "psu_registration_ros") for root in (chosen, user) if root]
    return [*folders, Path(tempfile.gettempdir(), f"psu_registration_ros-{os.getuid()}")]


@functools.cache
def cache_folder() -> Path | None:
    """A writable folder of this user's, outside the install; None if there is none.

    Numba misses edits to what a kernel calls in other files, so the name covers them all. It
    covers Numba's version too, or two environments would each overwrite the other's kernels.
    """
    sources = (path.read_bytes() for path in sorted(Path(__file__).parent.parent.rglob("*.py")))
    shared = b"".join(code for code in sources if re.search(_COMPILED, code))
    shared += Path(__file__).read_bytes() + numba.__version__.encode()
    for root in _candidate_folders():
        folder = root / hashlib.sha256(shared).hexdigest()[:12]
        try:
            root.mkdir(mode=0o700, parents=True, exist_ok=True)
            if root.stat().st_uid != os.getuid():  # The cache holds code that will be run.
                continue
            folder.mkdir(exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        return folder
    return None


def _compiled(function: Function, inline: bool, nogil: bool) -> Function:
    folder = cache_folder()
    config: Any = numba.config
    previous, config.CACHE_DIR = config.CACHE_DIR, str(folder or "")
    try:
        njit: Any = numba.njit  # Its type stub does not know no_cfunc_wrapper.
        jit = njit(
            cache=bool(folder),
            nogil=nogil,
            fastmath=_FASTMATH,
            error_model="numpy",
            forceinline=inline,
            no_cfunc_wrapper=True,
        )
        return cast(Function, jit(function))
    finally:
        config.CACHE_DIR = previous


def kernel(function: Function) -> Function:
    """Compile `function` on first use, cached on disk and free of the GIL."""
    return _compiled(function, inline=False, nogil=True)


def brief(function: Function) -> Function:
    """A kernel that keeps the GIL, because taking it back from another thread would last longer.

    That costs about 0.1 ms, in which the waiting thread has gone to sleep and must be woken.
    """
    return _compiled(function, inline=False, nogil=False)


def inlined(function: Function) -> Function:
    """A kernel that others call for each point, where a call would cost more than the work."""
    return _compiled(function, inline=True, nogil=False)
