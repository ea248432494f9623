"""Format 1 stored no events. Its runs had one batch out at a time, so their order is known."""

from collections.abc import Iterable
from typing import Any

from fastevo.run.checkpoint.blocks import Entry, Kind


def entries(stages: list[dict[str, Any]], spans: Iterable[tuple[int, int]]) -> list[Entry]:
    """The events of a file with these stages, and rows of these `(first, count)`, in order."""
    waiting = [Entry(Kind.STAGE, stage["first"], index) for index, stage in enumerate(stages)]
    found = []
    for first, count in spans:
        end = first + count
        while first < end:
            while waiting and waiting[0].first <= first:
                found.append(waiting.pop(0))
            stop = min(end, waiting[0].first) if waiting else end
            found.append(Entry(Kind.TOLD, first, stop - first))
            first = stop
    return found + waiting
