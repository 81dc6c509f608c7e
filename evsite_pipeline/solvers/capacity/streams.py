"""Demand as streams of energy, and the pools of chargers that can supply each.

A *stream* is a demand point's segment or a trip. Its energy lies along a line from 0 to WHOLE. A *link* lets one pool
supply one stretch of that line: all of it for a point, and for a trip the stretch that a stop there covers. A stream
that is served in part gets that part of every stretch, so whoever sets out also arrives.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from evsite_pipeline.network.compiled import kernel
from evsite_pipeline.network.geometry import Floats
from evsite_pipeline.network.graph import Flags, Indices
from evsite_pipeline.solvers.csr import Ints

WHOLE = 1 << 30
"""Places on the line are whole numbers, so that stretches meet exactly. On a trip of 1,000 km, one step is 1 mm."""
_PLACES_TO_A_LINK = 4
"""More tighten the bound little, and slow it."""
_SAME_PRICE = 1e-9
"""A smaller saving is worth no further stop."""


class Stretches(NamedTuple):
    """The streams, cut wherever a link begins or ends."""

    stream: Ints
    share: Floats
    """Of its stream's energy."""
    link: Ints
    """With `stretch`, each pair of a link and a stretch that it can supply."""
    stretch: Ints


@dataclass(frozen=True, eq=False)
class Streams:
    kwh: Floats
    """A day."""
    stream: Indices
    """This and the rest are by link, in the order of their streams."""
    pool: Indices
    begin: Indices
    end: Indices
    minutes: Floats
    """The drive or the detour to the pool."""

    @cached_property
    def start(self) -> Ints:
        return np.searchsorted(self.stream, np.arange(len(self.kwh) + 1))

    @cached_property
    def is_whole(self) -> Flags:
        """The links that can supply all of their stream."""
        return self.end - self.begin == WHOLE

    @cached_property
    def is_chained(self) -> Flags:
        """The streams that have other links, and so may take a chain of stops."""
        return np.bincount(self.stream[~self.is_whole], minlength=len(self.kwh)) > 0

    def where(self, links: Flags | Ints) -> "Streams":
        return Streams(
            self.kwh, self.stream[links], self.pool[links], self.begin[links], self.end[links], self.minutes[links]
        )

    def to(self, is_open: Flags) -> "Streams":
        """Only the links to these pools, of the streams that they can serve."""
        near = self.where(is_open[self.pool] & (self.kwh > 0)[self.stream])
        return (
            near.where((near.cheapest(np.zeros(len(is_open)))[0] == 0)[near.stream]) if near.is_chained.any() else near
        )

    def cheapest(self, price: Floats, minute_price: float = 0.0, shuffle: int = 0) -> tuple[Floats, csr_array]:
        """What a kWh of each stream costs if each stretch is bought where it is cheapest; infinite if one is nowhere.

        Also the part of each stream that each pool then supplies. `shuffle` is a seed that breaks ties.
        """
        cost, part = np.empty(len(self.kwh)), np.zeros(len(self.pool))
        link_price = price[self.pool] + minute_price * self.minutes
        link_price += (
            _SAME_PRICE * (1 - self.end / WHOLE * np.random.default_rng(shuffle).uniform(0.8, 1, len(part)))
            if shuffle
            else 0
        )
        _cheapest(self.start, self.begin, self.end, link_price, cost, part)
        used = np.flatnonzero((part > 0) & np.isfinite(cost)[self.stream])
        return cost, csr_array((part[used], (self.stream[used], self.pool[used])), shape=(len(cost), len(price)))

    def stretches(self, most_pairs: float = np.inf) -> Stretches | None:
        """Of the streams that have links; None if there would be more than `most_pairs`."""
        offset = self.stream.astype(np.int64) * (2 * WHOLE)
        if len(offset) > most_pairs:
            return None
        lines = np.unique(offset)
        cuts = np.unique(np.concatenate([offset + self.begin, offset + self.end, lines, lines + WHOLE]))
        begins = cuts[cuts % (2 * WHOLE) < WHOLE]
        first, last = np.searchsorted(begins, offset + self.begin), np.searchsorted(begins, offset + self.end)
        if (last - first).sum() > most_pairs:
            return None
        share = (cuts[np.searchsorted(cuts, begins) + 1] - begins) / WHOLE
        return Stretches(begins // (2 * WHOLE), share, *ranges(first, last))

    def cells(self, most_pairs: float) -> tuple[Stretches, Floats]:
        """`stretches`, or if they are too many, even cuts, which a link may cover in part. Also each pair's share."""
        if exact := self.stretches(most_pairs):
            return exact, exact.share[exact.stretch]
        length = self._link_length
        to_a_link = max(most_pairs / max(self.is_chained[self.stream].sum(), 1) - 1, 1)
        cuts = np.where(self.is_chained, np.ceil(to_a_link / np.maximum(length, 0.01)), length > 0).astype(int)
        begin, end = (place / WHOLE * cuts[self.stream] for place in (self.begin, self.end))
        link, cell = ranges(np.floor(begin).astype(int), np.ceil(end).astype(int))
        overlap = (np.minimum(end[link], cell + 1) - np.maximum(begin[link], cell)) / cuts[self.stream[link]]
        stream = np.repeat(np.arange(len(cuts)), cuts)
        return Stretches(stream, 1 / cuts[stream], link, cell + (np.cumsum(cuts) - cuts)[self.stream[link]]), overlap

    def gaps(self, is_open: Flags) -> tuple[Ints, csr_array]:
        """Places that the open pools leave uncovered: the stream of each, and the pools of which it needs one.

        They are the ends of each gap and a few places between, so covering them is needed but may not be enough.
        """
        offset, opened = self.stream.astype(np.int64) * (2 * WHOLE), is_open[self.pool]
        begin, end, length = offset + self.begin, offset + self.end, self._link_length
        count = np.where(self.is_chained, np.ceil(_PLACES_TO_A_LINK / np.maximum(length, 0.01)), length > 0).astype(int)
        stream, step = ranges(0 * count, count)
        places = np.unique(
            np.concatenate([stream * 2 * WHOLE + step * WHOLE // count[stream], begin[opened] - 1, end[opened]])
        )
        covers = np.subtract(*(np.searchsorted(np.sort(side[opened]), places, "right") for side in (begin, end)))
        places = places[(covers == 0) & (places % (2 * WHOLE) < WHOLE)]
        link, place = ranges(np.searchsorted(places, begin), np.searchsorted(places, end))
        return places // (2 * WHOLE), csr_array(
            (np.ones(len(link)), (place, self.pool[link])), (len(places), len(is_open))
        )

    @cached_property
    def _link_length(self) -> Floats:
        """The mean of each stream, as a part of its line; 0 where it has no link."""
        return np.bincount(self.stream, (self.end - self.begin) / WHOLE, len(self.kwh)) / np.maximum(
            np.diff(self.start), 1
        )

    def scaled(self, factor: float | Floats) -> "Streams":
        return replace(self, kwh=self.kwh * factor)


def ranges(first: Indices, last: Indices) -> tuple[Ints, Ints]:
    """For every number from each `first` up to its `last`: which range it is of, and the number."""
    owner = np.repeat(np.arange(len(first)), last - first)
    return owner, np.arange(len(owner)) + (last - np.cumsum(last - first))[owner]


def one_after_another(parts: Sequence[Streams]) -> Streams:
    offsets = np.cumsum([0, *(len(part.kwh) for part in parts)])
    stream = np.concatenate([part.stream + offset for part, offset in zip(parts, offsets, strict=False)])
    kwh, pool, begin, end, minutes = (
        np.concatenate([getattr(part, name) for part in parts]) for name in ("kwh", "pool", "begin", "end", "minutes")
    )
    return Streams(kwh, stream.astype(np.int32), pool.astype(np.int32), begin, end, minutes)


@kernel
def _cheapest(start: Ints, begin: Indices, end: Indices, price: Floats, cost: Floats, part: Floats) -> None:
    """Walks each stream's line. `price` and `part`, which starts at 0, are by link. In a tie the longer stretch
    wins."""
    for stream in range(len(cost)):
        at, cost[stream] = 0, 0.0
        while at < WHOLE:
            best, least, until = -1, np.inf, at
            for link in range(start[stream], start[stream + 1]):
                if begin[link] <= at < end[link] and (
                    price[link] < least or (price[link] == least and end[link] > until)
                ):
                    best, least, until = link, price[link], end[link]
            if least == np.inf:
                cost[stream] = np.inf
                break
            for link in range(start[stream], start[stream + 1]):
                if at < begin[link] < until and price[link] < least - _SAME_PRICE:
                    until = begin[link]
            part[best] += (until - at) / WHOLE
            cost[stream] += least * (until - at) / WHOLE
            at = until
