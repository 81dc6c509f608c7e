"""Sites parted into small clusters, in each of which every choice of sites is scored at once."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array

from evsite_pipeline.network.geometry import Floats
from evsite_pipeline.solvers.csr import Csr, Ints, spread, sums

_MOST_PAIRS = 1e7
"""Of sites within the sets that decide which sites belong together."""
_AGAIN = 0.5
"""How much of their tie two sites keep for each time that they have shared a cluster."""


class Clusters:
    """A *cell* is a subset of one cluster. Tables of them have a row for each pattern of bits, and a column for each
    cluster."""

    def __init__(self, sets: Csr, place: Ints, size: int) -> None:
        """The sites are taken `size` at a time, in the order of their `place`."""
        self.cluster, bit = place // size, 1 << place % size
        self._shape = 1 << size, int(self.cluster.max()) + 1
        parts = _matrix(sets, len(place)) @ csr_array((bit, (np.arange(len(place)), self.cluster)))
        cells = parts.data.astype(np.int64) * self._shape[1] + parts.indices
        self._cells = Csr(parts.indptr.astype(np.int64), cells.astype(np.uint32))
        self._own = bit * self._shape[1] + self.cluster
        self.work = 3 * len(cells) + (size + 8) * self._shape[0] * self._shape[1]

    def earnings(self, set_price: Floats, site_price: Floats) -> Floats:
        """With just a cell's sites open: the prices of the sets that hold any of them, less their own."""
        lost = self._by_cell(set_price)
        lost.ravel()[self._own] -= site_price
        return (_over_subsets(lost)[-1] - lost)[::-1]

    def levels(self, set_price: Floats, site_price: Floats, temperature: float) -> tuple[Floats, Floats]:
        """How many clusters fill each set, and each site's share, if a cluster favours the choices that earn most."""
        earned = self.earnings(set_price, site_price)
        chance = np.exp(np.maximum((earned - earned.max(axis=0)) / temperature, -30), dtype=np.float32)
        any_open = (1 - _over_subsets(chance)[::-1] / chance[-1]).astype(float).ravel()
        return sums(self._cells, any_open), any_open[self._own]

    def crowding(self, set_weight: Floats) -> Floats:
        """For each set, the weight of the sets that share a cluster with it."""
        return sums(self._cells, np.tile(self._by_cell(set_weight).sum(axis=0), self._shape[0]))

    def _by_cell(self, of_sets: Floats) -> Floats:
        return spread(self._cells, of_sets, self._shape[0] * self._shape[1]).reshape(self._shape)


def clustered(sets: Csr, set_price: Floats, doubt: Floats, earlier: Sequence[Clusters], size: int) -> Clusters:
    """Gathers the sites that are most in `doubt` and share dear sets, unlike the `earlier` ones."""
    dearest = np.argsort(-set_price, kind="stable")[: np.count_nonzero(set_price)]
    dearest = dearest[np.cumsum(sets.lengths[dearest] ** 2) <= _MOST_PAIRS]
    holds = csr_array(_matrix(sets, len(doubt))[dearest] * doubt)
    ties = csr_array((holds.T * set_price[dearest]) @ holds)
    first = np.repeat(np.arange(len(doubt)), np.diff(ties.indptr))
    ties.data[first == ties.indices] = 0
    for clusters in earlier:
        ties.data[clusters.cluster[first] == clusters.cluster[ties.indices]] *= _AGAIN
    place, in_all = np.full(len(doubt), -1), ties.sum(axis=1)
    for at in range(len(doubt)):
        if at % size == 0:
            pull = np.where(place < 0, 1e-9 * in_all, -np.inf)
        site = pull.argmax()
        place[site], pull[site], row = at, -np.inf, slice(*ties.indptr[site : site + 2])
        pull[ties.indices[row]] += ties.data[row]
    return Clusters(sets, place, size)


def _matrix(sets: Csr, sites: int) -> csr_array:
    return csr_array((np.ones(len(sets.item), np.int8), sets.item.astype(np.int32), sets.start), (sets.size, sites))


def _over_subsets(table: Floats) -> Floats:
    """Adds to each row, in place, those whose bits are a subset of its own."""
    for bit in range(len(table).bit_length() - 1):
        halves = table.reshape(-1, 2, table.shape[1] << bit)
        halves[:, 1] += halves[:, 0]
    return table
