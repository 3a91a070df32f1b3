"""Saying why a run in which most scans gave no pose failed, and what to try."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence

from ..evaluation.run_log import Entry

_ADVICE = {
    "skipped": "Check --topic and --time-field, and whether the recording is damaged",
    "unusable": "Check the points' unit and frame, then --min-range and --max-range",
    "dropped": "Check the stamps, and that only one sensor is on the topic",
    "lost": "Check that the scans are in order and overlap, and are in the sensor's own frame",
}


def explain_failure(entries: Sequence[Entry], skipped: Mapping[str, int]) -> str:
    """Empty if at least half of the scans were measured."""
    failures = [(str(entry.status), entry.reason) for entry in entries if not entry.status.measured]
    failures += [("skipped", reason) for reason, count in skipped.items() for _ in range(count)]
    failed, total = len(failures), len(entries) + sum(skipped.values())
    if 2 * failed <= total:
        return ""
    kinds = [(state, re.sub(r"[-\d.e+]*\d", "", reason)) for state, reason in failures]
    kind, count = Counter(kinds).most_common(1)[0]
    state, reason = failures[kinds.index(kind)]
    return (
        f"{failed} of {total} scans gave no pose. {count} were {state}: {reason}. {_ADVICE[state]}"
    )
