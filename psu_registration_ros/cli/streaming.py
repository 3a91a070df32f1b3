"""Going through a recording with a progress bar, in a way that can stop early and lose nothing."""

import sys
from collections import Counter
from collections.abc import Generator

from tqdm import tqdm

from ..io.pointcloud2 import Cloud
from ..io.recording import Recording
from ..settings.errors import InputError
from .options import BAD_INPUT
from .signals import StopSignals


class Stream:
    """Yields each good cloud with its number. A signal or a break ends it between two clouds."""

    def __init__(self, recording: Recording) -> None:
        self._recording = recording
        self.skipped: Counter[str] = Counter()
        self.served = 0
        self.signals = StopSignals()
        """They are held while the clouds are read. Hold them longer to save the results."""
        self._stop = ""
        self._broke_off = False

    @property
    def exit_code(self) -> int:
        return BAD_INPUT if self._broke_off else self.signals.exit_code

    def __iter__(self) -> Generator[tuple[int, Cloud], None, None]:
        with self.signals.held():
            try:
                yield from self._good_clouds()
            except (InputError, OSError) as error:
                self._stop, self._broke_off = str(error), True
        if not self.served:
            raise InputError(self._stop or next(iter(self.skipped), "the recording has no scans"))

    def _good_clouds(self) -> Generator[tuple[int, Cloud], None, None]:
        frame = None
        with tqdm(total=self._recording.count, unit="scan", leave=False, disable=None) as bar:
            for index, cloud in enumerate(self._recording.clouds()):
                if isinstance(cloud, InputError):
                    self.skip(str(cloud))
                elif frame not in (None, cloud.frame_id):
                    self.skip(f"the frame changed from '{frame}' to '{cloud.frame_id}'")
                else:
                    frame = cloud.frame_id
                    self.served += 1
                    yield index, cloud
                bar.update()
                if self.signals.cause:
                    self._stop = self.signals.cause
                    return

    def skip(self, reason: str) -> None:
        self.skipped[reason] += 1

    def notes(self) -> list[str]:
        """What was assumed, skipped or cut short."""
        skipped = [
            f"skipped {count} scans: {reason}" for reason, count in self.skipped.most_common(10)
        ]
        stop = (
            [f"{self._stop}; stopped after {self.served} scans, which are kept"]
            if self._stop
            else []
        )
        return [*dict.fromkeys(self._recording.notes), *skipped, *stop]

    def print_notes(self) -> None:
        for note in self.notes():
            print(f"note: {note}", file=sys.stderr)
