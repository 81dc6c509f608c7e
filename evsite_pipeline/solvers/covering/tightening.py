"""A bound below that of the linear relaxation, by dual decomposition over clusters of sites (Sontag et al. 2008).

The relaxation lets three half sites fill the three sets between them, which no mix of real plans does. In a cluster, a
set earns its price once, however many of its sites are open. Each *layer* parts the sites into other clusters. A need
spreads its weight over its sets in all layers, and the layers share each site's price. No plan is worth more than the
weight left unpriced, plus what each cluster earns at best, plus the limits at their prices. That holds for *any*
prices. They follow Nesterov's method, with each cluster's maximum smoothed at a falling temperature.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from evsite_pipeline.cores import in_parallel
from evsite_pipeline.network.compiled import kernel
from evsite_pipeline.network.geometry import Floats
from evsite_pipeline.solvers.clock import Deadline
from evsite_pipeline.solvers.covering.clusters import Clusters, clustered
from evsite_pipeline.solvers.covering.problem import Covering
from evsite_pipeline.solvers.covering.relaxation import WarmStart
from evsite_pipeline.solvers.csr import Csr, spread, sums
from evsite_pipeline.solvers.limits import price_limits

_STAGES = ((4, 400, 0.02, 0.003), (8, 800, 0.008, 0.001))
"""The layers, the iterations, and the first and the last temperature as parts of a site's price."""
_LOOK_EVERY, _TRIAL = 10, 80
"""Iterations between two looks at the bound, and those in which it must get below the relaxation's."""
_MOST_SITES, _FEW_SITES = 25_000, 1500
"""Few sites are clustered by 10, and more by 8, which takes a third of the time."""
_MOST_ENTRIES, _CORE_SHARE = 1_500_000, 0.995
"""Only the heaviest needs are priced anew, up to this size or this part of the weight."""
_STANDBY, _STANDBY_REACH = 0.2, 0.2
"""A site outside the fractional plan is in doubt too, as far as its reduced cost is small beside a site's price."""
_SET_STEP, _SITE_STEP, _LIMIT_STEP, _MOST_PACE = 32, 0.2, 0.25, 16
"""The steps' lengths against each other. The pace, which scales them all, follows the curvature."""


class _Prices(NamedTuple):
    sets: Floats
    """By layer and set."""
    sites: Floats
    """By layer and site: what it pays beyond an even share. It adds up to 0 over the layers."""
    limits: Floats


class Tightening:
    def __init__(self, problem: Covering, start: WarmStart, bound: float) -> None:
        """It starts from the relaxation's prices, which give `bound`."""
        self.bound, self.x, self.finished = bound, start.x, problem.sites > _MOST_SITES
        """`x` is a fractional plan, which is far nearer to a whole one than the relaxation's."""
        self._uses = np.array([np.ones(problem.sites), problem.cost])
        self._limits = np.array([problem.count if problem.count < problem.sites else np.inf, problem.budget])
        self._course, self._owed = self._follow(problem, start.price), 0.0

    def run(self, work: float, deadline: Deadline) -> None:
        self._owed += work
        while self._owed > 0 and not (self.finished or deadline.passed):
            did = next(self._course, None)
            self._owed, self.finished = self._owed - (did or 0), did is None

    def _follow(self, whole: Covering, price: Floats) -> Iterator[float]:
        """Yields the work of each step."""
        relaxed = self.bound
        self._core, self._price, self._bonus = _core_of(whole, price)
        core, self._layers = self._core, list[Clusters]()
        score = spread(core.sets, self._by_set()[0], core.sites) + self._bonus
        _, reduced_cost, duals = price_limits(score, self._uses, self._limits, np.zeros(2))
        self._now = _Prices(self._by_set(), np.zeros((1, core.sites)), duals)
        # Where the fractional plan meets every need, a site has no price yet.
        site_price = max(duals @ self._uses @ self.x, 0.1 * core.weight.sum()) / max(self.x.sum(), 1)
        if not core.needs.size:
            return
        standing_by = _STANDBY * np.exp(-np.abs(reduced_cost) / (_STANDBY_REACH * site_price))
        for layers, rounds, hot, cold in _STAGES:
            while len(self._layers) < layers:
                size, doubt = 10 if core.sites <= _FEW_SITES else 8, np.minimum(self.x, 1 - self.x) + standing_by
                self._layers.append(clustered(core.sets, self._by_set().sum(axis=0), doubt, self._layers, size))
                yield 50 * self._layers[-1].work
            work = sum(layer.work + 12 * len(core.needs.item) + 300_000 for layer in self._layers)
            for done, _ in enumerate(self._descend(np.geomspace(hot, cold, rounds) * site_price / layers), 1):
                if done % _LOOK_EVERY == 0:
                    self.bound = min(self.bound, self._bound())
                if done == _TRIAL and self.bound >= relaxed:
                    return
                yield work

    def _descend(self, temperatures: Floats) -> Iterator[None]:
        core, layers, copies = self._core, len(self._layers), len(self._layers) // self._price.shape[1]
        self._price = np.tile(self._price / copies, copies)
        ahead = self._now = _Prices(self._by_set(), np.tile(self._now.sites / copies, (copies, 1)), self._now.limits)
        share = core.weight / core.needs.lengths / layers
        crowding = np.max([layer.crowding(spread(core.needs, share, core.sets.size)) for layer in self._layers], axis=0)
        step = _SET_STEP * share / np.maximum.reduceat(crowding[core.needs.item], core.needs.start[:-1])
        price_ahead, streak, pace, travel, last = self._price.copy(), 0, 1.0, 0.0, None
        for temperature in temperatures:
            site_prices = self._site_prices(ahead)
            jobs = zip(self._layers, ahead.sets, site_prices, [temperature] * layers, strict=True)
            levels, x = map(np.array, zip(*in_parallel(lambda job: Clusters.levels(*job), jobs), strict=True))
            if last:
                moved = site_prices - last[2]
                bend = ((ahead.sets - last[0]) * (levels - last[1])).sum() - (moved * (x - last[3])).sum()
                safe = (travel + (moved**2).sum() / _SITE_STEP) / (bend * temperature) if bend > 0 else math.inf
                pace = min(max(0.4 * safe, pace / 2), 1.05 * pace, _MOST_PACE)
            last, self.x = (ahead.sets, levels, site_prices, x), x.mean(axis=0)
            rate, momentum, by_set = pace * temperature, streak / (streak + 3), np.zeros(levels.shape[::-1])
            uphill, travel = _reprice(
                core.needs, core.weight, step, rate, levels.T.copy(), self._price, price_ahead, momentum, by_set
            )
            streak = streak // 2 if uphill > 0 else streak + 1
            give = self._uses**2 @ (self.x * (1 - self.x) + 0.01) / layers
            excess = np.where(np.isfinite(self._limits), self._uses @ self.x - self._limits, 0)
            sites = ahead.sites + _SITE_STEP * rate * (x - self.x)
            limits = np.maximum(ahead.limits + _LIMIT_STEP * rate * excess / np.where(give, give, 1), 0)
            before, self._now = self._now, _Prices(by_set.T, sites, limits)
            ahead = _Prices(
                by_set.T, sites + momentum * (sites - before.sites), limits + momentum * (limits - before.limits)
            )
            yield

    def _by_set(self) -> Floats:
        return np.array([np.bincount(self._core.needs.item, one, self._core.sets.size) for one in self._price.T])

    def _site_prices(self, prices: _Prices) -> Floats:
        return prices.sites - prices.sites.mean(axis=0) + (prices.limits @ self._uses - self._bonus) / len(self._layers)

    def _bound(self) -> float:
        jobs = zip(self._layers, self._by_set(), self._site_prices(self._now), strict=True)
        earned = sum(in_parallel(lambda job: Clusters.earnings(*job).max(axis=0).sum(), jobs))
        limits = self._now.limits @ np.where(np.isfinite(self._limits), self._limits, 0)
        return float(self._core.total - self._price.sum() + earned + limits)


def _core_of(problem: Covering, price: Floats) -> tuple[Covering, Floats, Floats]:
    """The heaviest needs and their prices. The others keep theirs, which gives each site a bonus."""
    needs, order = problem.needs, np.argsort(-problem.weight, kind="stable")
    lengths, heavier = problem.sets.lengths, np.cumsum(problem.weight[order]) - problem.weight[order]
    shared = lengths / np.maximum(np.bincount(needs.item, minlength=len(lengths)), 1)
    entries, heavy = np.cumsum(sums(needs, 1 + shared)[order]), np.zeros(needs.size, dtype=bool)
    heavy[order] = (entries <= _MOST_ENTRIES) & (heavier < _CORE_SHARE * problem.weight.sum())
    links, kept = np.repeat(heavy, needs.lengths), needs.take(heavy)
    used = np.bincount(kept.item, minlength=len(lengths)) > 0
    core = replace(
        problem,
        sets=problem.sets.take(used),
        needs=Csr(kept.start, (np.cumsum(used) - 1)[kept.item].astype(np.uint32)),
        weight=problem.weight[heavy],
        base=problem.base + problem.weight[~heavy].sum() - price[~links].sum(),
    )
    bonus = spread(problem.sets, np.bincount(needs.item, price * ~links, len(lengths)), problem.sites)
    return core, price[links, None], bonus


@kernel
def _reprice(
    needs: Csr,
    weight: Floats,
    step: Floats,
    rate: float,
    level: Floats,
    price: Floats,
    ahead: Floats,
    momentum: float,
    by_set: Floats,
) -> tuple[float, float]:
    """Steps `price` from `ahead`, within each need's weight, and adds the next `ahead` to `by_set`. Layers are columns.

    Returns how far the step went against the momentum, and the square of how far `ahead` moved.
    """
    uphill = travel = 0.0
    for need in range(len(weight)):
        links, length, cut, before = range(needs.start[need], needs.start[need + 1]), rate * step[need], 0.0, np.inf
        while True:  # Michelot's projection on the simplex
            asked = positive = 0.0
            for link in links:
                for layer in range(level.shape[1]):
                    wish = ahead[link, layer] + length * (1 - level[needs.item[link], layer])
                    asked += wish if wish > cut else 0.0
                    positive += wish > cut
            if asked <= weight[need] or positive >= before:
                break
            cut, before = (asked - weight[need]) / positive, positive
        turned = squares = 0.0
        for link in links:
            held = needs.item[link]
            for layer in range(level.shape[1]):
                new = max(ahead[link, layer] + length * (1 - level[held, layer]) - cut, 0.0)
                later = new + momentum * (new - price[link, layer])
                turned += (ahead[link, layer] - new) * (new - price[link, layer])
                squares += (later - ahead[link, layer]) ** 2
                price[link, layer], ahead[link, layer] = new, later
                by_set[held, layer] += later
        uphill, travel = uphill + turned / step[need], travel + squares / step[need]
    return uphill, travel
