"""Collecting results as Markdown, on the screen and in a file."""

from collections.abc import Iterable, Sequence
from pathlib import Path

OUT = Path("out/bench")


class Page:
    def __init__(self, name: str) -> None:
        OUT.mkdir(parents=True, exist_ok=True)
        self.path = OUT / f"{name}.md"
        self.path.write_text("")

    def say(self, text: str) -> None:
        print(text, flush=True)
        with self.path.open("a") as file:
            file.write(text + "\n")

    def table(self, title: str, heads: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
        """Rows are shown as they are computed."""
        self.say(f"\n## {title}\n\n| {' | '.join(heads)} |\n{'|---' * len(heads)}|")
        for row in rows:
            self.say(f"| {' | '.join(map(str, row))} |")
