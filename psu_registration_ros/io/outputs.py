"""Writing files so that a full disk, a kill or a power cut harms neither them nor earlier ones."""

import contextlib
import fcntl
import glob
import os
import shutil
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

_NAME_LETTERS = 50  # Of a name, in its temporary one. File systems allow 255 bytes, or 63 letters.


@contextlib.contextmanager
def replacing(path: Path, *, live: bool = False) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` only once it is whole, and on the disk.

    A `live` one can be watched as it grows, unless an earlier file has its name. What was
    flushed of it then outlasts anything but a failure to write.
    """
    target = Path(os.path.realpath(path))
    part, shown = _part_for(target), False
    try:
        _remove_abandoned(target)
        with part.open("wb") as file:
            with contextlib.suppress(OSError):  # Not every file system has locks, modes or links.
                fcntl.flock(file, fcntl.LOCK_EX)
            with contextlib.suppress(OSError):
                shutil.copymode(target, part)
            if live:
                with contextlib.suppress(OSError):
                    os.link(part, target)
                    shown = True
            yield file
            file.flush()
            os.fsync(file.fileno())
            part.replace(target)
        _sync_folder(target.parent)
    except OSError as error:
        if shown:
            target.unlink(missing_ok=True)
        if error.filename not in (None, str(part)):
            raise
        raise _failure_of(path, error) from error
    finally:
        with contextlib.suppress(OSError):
            part.unlink()


@contextlib.contextmanager
def replacing_folder(path: Path) -> Iterator[Path]:
    """Where to make a folder of files, which takes the place of `path` as `replacing` does."""
    target = Path(os.path.realpath(path))
    part = _part_for(target)
    new, earlier = part / "new" / target.name, part / "earlier"
    try:
        new.parent.mkdir(parents=True)
        yield new
        for written in new.iterdir():
            with written.open("rb") as file:
                os.fsync(file.fileno())
        _sync_folder(new)
        if target.exists():
            target.rename(earlier)
        new.rename(target)
        _sync_folder(target.parent)
    except OSError as error:
        raise _failure_of(path, error) from error
    finally:
        if earlier.exists() and not target.exists():
            earlier.rename(target)
        shutil.rmtree(part, ignore_errors=True)


def _part_for(target: Path) -> Path:
    return target.with_name(f".{target.name[:_NAME_LETTERS]}.{uuid.uuid4().hex[:8]}.part")


def _remove_abandoned(target: Path) -> None:
    """The parts that killed writers left. A writer locks its part before the first byte."""
    for part in target.parent.glob(f".{glob.escape(target.name[:_NAME_LETTERS])}.????????.part"):
        with contextlib.suppress(OSError):
            if part.stat().st_size:
                with part.open("r+b") as file:
                    fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                    part.unlink()


def _sync_folder(folder: Path) -> None:
    """A new name outlasts a power cut only once its folder is on the disk too."""
    with contextlib.suppress(OSError):  # Some file systems cannot do this.
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def _failure_of(path: Path, error: OSError) -> OSError:
    """The user has never heard of the temporary name."""
    return OSError(error.errno, error.strerror or str(error), str(path))
