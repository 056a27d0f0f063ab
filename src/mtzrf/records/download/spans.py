"""Sets of times."""

from array import array
from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator
from typing import Any

Span = tuple[float, float]

_NEGLIGIBLE_S = 1e-3  # rounding, and less than a sample


class Spans:
    """A union of spans of time, kept as their edges in order."""

    def __init__(self, spans: Iterable[Span] = ()) -> None:
        self._edges = array("d")
        for span in spans:
            self.add(*span)

    def __iter__(self) -> Iterator[Span]:
        return zip(self._edges[::2], self._edges[1::2], strict=True)

    def add(self, start_s: float, end_s: float) -> None:
        if start_s < end_s:
            first, stop = bisect_left(self._edges, start_s), bisect_right(self._edges, end_s)
            # An odd index lies inside a span, whose own edge then stands.
            self._edges[first:stop] = array("d", [start_s, end_s][first % 2 : 2 - stop % 2])

    def gaps(self, start_s: float, end_s: float) -> list[Span]:
        """The parts of a span that are not in the set."""
        first, stop = bisect_right(self._edges, start_s), bisect_left(self._edges, end_s)
        edges = [start_s, *self._edges[first:stop], end_s][first % 2 :]
        return [gap for gap in zip(edges[::2], edges[1::2], strict=False) if gap[1] - gap[0] > _NEGLIGIBLE_S]


def add_spans(by_channel: dict[tuple[str, ...], Spans], rows: Iterable[Any]) -> None:
    """Each row is a channel's four codes, a start and an end."""
    for *codes, start_s, end_s in rows:
        by_channel.setdefault(tuple(codes), Spans()).add(start_s, end_s)
