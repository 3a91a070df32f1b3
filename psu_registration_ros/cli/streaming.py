"""Going through a recording with a progress bar, in a way that can stop early and lose nothing."""

import signal
import sys
from collections import Counter
from collections.abc import Iterator
from types import FrameType

from tqdm import tqdm

from ..errors import InputError
from ..io.pointcloud2 import Cloud
from ..io.recording import Recording
from .options import BAD_INPUT, INTERRUPTED


class Stream:
    """Yields each good cloud with its number. Ctrl-C or a break ends it between two clouds."""

    def __init__(self, recording: Recording) -> None:
        self._recording = recording
        self.skipped: Counter[str] = Counter()
        self._stop = ""
        self.served = 0
        self.exit_code = 0

    def __iter__(self) -> Iterator[tuple[int, Cloud]]:
        previous = signal.signal(signal.SIGINT, self._interrupt)
        clouds, frame = self._recording.clouds(), None
        bar = tqdm(total=self._recording.count, unit="scan", leave=False, disable=None)
        try:
            for index, cloud in enumerate(clouds):
                if isinstance(cloud, InputError):
                    self.skip(str(cloud))
                elif frame not in (None, cloud.frame_id):
                    self.skip(f"the frame changed from '{frame}' to '{cloud.frame_id}'")
                else:
                    frame = cloud.frame_id
                    self.served += 1
                    yield index, cloud
                bar.update()
                if self.exit_code:
                    break
        except (InputError, OSError) as error:
            self._stop, self.exit_code = str(error), BAD_INPUT
        finally:
            bar.close()
            signal.signal(signal.SIGINT, previous)
        if not self.served:
            raise InputError(self._stop or next(iter(self.skipped), "the recording has no scans"))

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

    def _interrupt(self, _signal: int, _frame: FrameType | None) -> None:
        if self.exit_code == INTERRUPTED:  # A second Ctrl-C does not wait.
            raise KeyboardInterrupt
        self._stop, self.exit_code = "interrupted", INTERRUPTED
