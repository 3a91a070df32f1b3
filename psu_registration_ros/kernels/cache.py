"""Compiled kernels on disk. The cache only saves time, so no fault of it reaches a caller.

Numba's own cache cannot be read from a read-only folder, raises on a full disk, and runs damaged
machine code. Here each compiled signature is one file that begins with its checksum. There is no
index for two processes to race over.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import re
import stat
import sys
import tempfile
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numba
import numpy as np
from numba.core import serialize
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.dispatcher import Dispatcher

_NAME = "psu_registration_ros"
_COMPILED = (
    rb"\n(@(kernel|brief|inlined)|from numba.extending |def kernel\()"  # In a kernel's file.
)
_CHECKSUM = hashlib.sha256().digest_size

failed_saves: list[str] = []
"""The cause, for each kernel that this process compiled and could not keep."""


class _Folders(NamedTuple):
    searched: tuple[Path, ...]
    written: Path | None


def _roots() -> Iterator[Path]:
    for variable in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME"):
        if os.environ.get(variable):
            yield Path(os.environ[variable], _NAME).absolute()
    if not os.environ.get("XDG_CACHE_HOME"):
        with contextlib.suppress(RuntimeError):  # A container's user may have no home.
            yield Path.home() / ".cache" / _NAME
    with contextlib.suppress(OSError):  # Raised if no temporary folder is writable.
        yield Path(tempfile.gettempdir(), f"{_NAME}-{os.getuid()}")


def _build_name() -> str:
    """It covers every file with kernels, as a kernel's code holds that of those that it calls."""
    sources = (path.read_bytes() for path in sorted(Path(__file__).parent.parent.rglob("*.py")))
    shared = b"".join(code for code in sources if re.search(_COMPILED, code))
    config: Any = numba.config
    compiler = sys.implementation.cache_tag, numba.__version__, np.__version__, config.BOUNDSCHECK
    return hashlib.sha256(shared + repr(compiler).encode()).hexdigest()[:12]


@functools.cache
def _folders() -> _Folders:
    """The first one that this user owns and can write, and the read-only ones before it."""
    name = _build_name()
    read_only: list[Path] = []
    for root in _roots():
        folder = root / name
        with contextlib.suppress(OSError):
            root.mkdir(mode=0o755, parents=True, exist_ok=True)
            if root.stat().st_uid == os.getuid():
                folder.mkdir(mode=0o755, exist_ok=True)
                tempfile.TemporaryFile(dir=folder).close()
                return _Folders((*read_only, folder), folder)
        if os.path.isdir(folder):
            read_only.append(folder)
    return _Folders(tuple(read_only), None)


def cache_folder() -> Path | None:
    """Where kernels are kept once compiled; None if there is no writable folder."""
    return _folders().written


def folder_with(function: Any) -> Path | None:
    """The first folder that holds this kernel, compiled for any signature."""
    pattern = f"{_stem(function)}.*.nbc"
    for folder in _folders().searched:
        with contextlib.suppress(OSError):
            if any(folder.glob(pattern)):
                return folder
    return None


def _stem(function: Any) -> str:
    return f"{function.__module__.removeprefix(_NAME + '.')}.{function.__qualname__}"


@functools.cache
def _constants(function: Any) -> tuple[Any, ...]:
    """The numbers compiled into a kernel and those it calls. Any module may have set them."""
    values = [function.__globals__.get(name) for name in function.__code__.co_names]
    called = [value.py_func for value in values if isinstance(value, Dispatcher)]
    own: list[Any] = [value for value in values if isinstance(value, int | float | slice)]
    own += [value.astype("f4").tobytes() for value in values if isinstance(value, np.ndarray)]
    return (*own, *(_constants(each) for each in called if each is not function))


def _checksum(key: bytes, code: bytes) -> bytes:
    """With the key in it, a whole file under another's name counts as damaged too."""
    return hashlib.sha256(key + code).digest()


def _trusted_bytes(path: Path) -> bytes:
    """They will be run, so they must be this user's, or what only root can have written."""
    with open(os.open(path, os.O_RDONLY | os.O_NONBLOCK), "rb") as file:
        status = os.fstat(file.fileno())
        is_roots = status.st_uid == 0 and not status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)
        is_trusted = stat.S_ISREG(status.st_mode) and (is_roots or status.st_uid == os.getuid())
        return file.read() if is_trusted else b""


def _write(path: Path, data: bytes) -> None:
    """Another process sees the whole file or none."""
    partial = path.with_suffix(f".{uuid.uuid4().hex}")
    try:
        with open(os.open(partial, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o644), "wb") as file:
            file.write(data)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


class KernelCache(NullCache):
    """What a Numba dispatcher asks before it compiles a signature, and tells afterward."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def _entry(self, signature: Any, codegen: Any) -> tuple[str, bytes]:
        """The file's name, and its key. The magic tuple names the processor."""
        stem = _stem(self._function)
        key = repr((stem, signature, _constants(self._function), codegen.magic_tuple())).encode()
        return f"{stem}.{hashlib.sha256(key).hexdigest()[:16]}.nbc", key

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        target_context.refresh()
        name, key = self._entry(sig, target_context.codegen())
        for folder in _folders().searched:
            with contextlib.suppress(Exception):  # Whatever is wrong, compiling mends it.
                data = _trusted_bytes(folder / name)
                checksum, code = data[:_CHECKSUM], data[_CHECKSUM:]
                if checksum == _checksum(folder.name.encode() + key, code):
                    return CompileResult._rebuild(target_context, *pickle.loads(code))
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        if cres.library.has_dynamic_globals:  # Its code holds addresses of this process.
            return
        if (folder := cache_folder()) is None:
            failed_saves.append("no folder is writable")
            return
        name, key = self._entry(sig, cres.codegen)
        code = serialize.dumps(cres._reduce())
        try:
            _write(folder / name, _checksum(folder.name.encode() + key, code) + code)
        except OSError as error:
            failed_saves.append(f"{folder}: {error.strerror}")
