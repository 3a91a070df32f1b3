"""The decorator for every compiled kernel."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numpy.typing import NDArray

from .cache import KernelCache

Array = NDArray[Any]
Function = TypeVar("Function", bound=Callable[..., Any])

# Enough freedom to vectorise sums, while NaN and infinity keep their meaning.
_FASTMATH = {"reassoc", "contract", "nsz", "arcp"}


def _compiled(function: Function, inline: bool, nogil: bool) -> Function:
    njit: Any = numba.njit  # Its type stub does not know no_cfunc_wrapper.
    dispatcher = njit(
        nogil=nogil,
        fastmath=_FASTMATH,
        error_model="numpy",
        forceinline=inline,
        no_cfunc_wrapper=True,
    )(function)
    dispatcher._cache = KernelCache(function)  # Numba has no public way to choose one.
    return cast(Function, dispatcher)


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
