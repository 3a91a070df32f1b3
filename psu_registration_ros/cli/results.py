"""A command's folder of results, in which one file that cannot be written costs no other."""

import contextlib
from collections.abc import Iterable, Iterator
from pathlib import Path

from ..settings.errors import PsuError, SettingError


class Results:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.written: set[str] = set()
        self._failures: dict[str, str] = {}

    @contextlib.contextmanager
    def writing(self, *names: str) -> Iterator[Path]:
        """Gives the first name's path. If the block cannot write them, `finish` says so."""
        try:
            yield self.folder / names[0]
        except OSError as error:
            self._failures |= dict.fromkeys(names, error.strerror or str(error))
        except SettingError as error:
            self._failures |= dict.fromkeys(names, str(error))
        else:
            self.written.update(names)

    def finish(self, outdated: Iterable[str] = ()) -> None:
        """Raises if a file failed. Otherwise removes the `outdated` ones that were not written."""
        if self._failures:
            causes = ", ".join(dict.fromkeys(self._failures.values()))
            message = f"{self.folder}: {causes}, so {', '.join(self._failures)} cannot be written"
            if earlier := [name for name in self._failures if (self.folder / name).exists()]:
                message += f". From an earlier run remain: {', '.join(earlier)}"
            if self.written:
                message += f". Saved: {', '.join(sorted(self.written))}"
            raise PsuError(message)
        for name in set(outdated) - self.written:
            (self.folder / name).unlink(missing_ok=True)
