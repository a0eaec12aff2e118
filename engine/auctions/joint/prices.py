"""The joint market's prices, from the duals of the balances and the cuts, and the terms that make them up."""

import math
from collections import defaultdict
from typing import Any

import numpy as np
from scipy import sparse

from gridclear.engine.auctions.joint.auction import Duals
from gridclear.engine.grid.compiled import Floats, Ints
from gridclear.engine.lp.prices import PriceRange
from gridclear.engine.model.rules import Rules
from gridclear.engine.reliability.cover import Cover
from gridclear.engine.reliability.priced_plans import PricedPlans

_NAMED_TERMS = 3
_NO_TERM = 1e-6
_BATCH = 128


def _priced_islands(cover: Cover) -> Ints:
    network, bids = cover.network, cover.bids
    buses = np.concatenate([bids.bus[bids.quantity_mw > 0], network.dc.from_bus, network.dc.to_bus])
    return np.unique(network.island[buses])


class PublishedPrices:
    """Per MWh, and per MW and hour for a hold. A bus has NaN in an island with no bid."""

    def __init__(self, rules: Rules, cover: Cover, ends: tuple[Duals, Duals]) -> None:
        self._cover = cover
        network, actions = cover.network, cover.held_actions
        high_part = float(PriceRange(np.zeros(()), np.ones(())).chosen(rules.price_rule))
        self._weights = _weights_by_source(ends, (1 - high_part, high_part))
        self._balance = (1 - high_part) * ends[0].bus + high_part * ends[1].bus
        # What one more MW of each figure of the position adds to the cost of security.
        marginal = np.zeros(network.lines + cover.slopes.shape[0])
        for source, weight in self._weights:
            marginal += weight @ source.slopes
        security = cover.slopes.T @ marginal[network.lines :]
        self.of_bid = self._balance[cover.bids.bus] - cover.bids.sign * security[: cover.first_hold]
        self.of_hold = np.maximum(-security[cover.first_hold : cover.first_dc], 0.0)

        unpriced = np.where(np.isin(network.island, _priced_islands(cover)), 0.0, np.nan)
        self.of_class = self._balance + unpriced + marginal[actions.first_load :].reshape(cover.classes, -1)
        self.of_bus = self._balance + unpriced  # for a unit that never fails
        self.of_bus[cover.action_bus[cover.take_backs]] -= marginal[actions.first_room :][cover.take_backs]
        low, high = (np.unique(end.bus[unpriced == 0].round(6)) for end in ends)
        is_uniform = len(low) == len(high) == 1 and not any(end.cuts for end in ends)
        self.range = (float(low[0]), float(high[0])) if is_uniform else None

    def takings(self, choices: Floats) -> float:
        """Per hour: what buyers pay, less what sellers and holds are paid."""
        cover = self._cover
        paid = np.append(cover.bids.sign * self.of_bid, self.of_hold)
        return -math.fsum(paid * choices[: cover.first_dc])

    def terms(self) -> dict[str, Any]:
        """By class and bus, where a buyer bids: its price as energy, congestion and security, and the
        contingencies that do most for the last."""
        cover, network = self._cover, self._cover.network
        security, named, amounts = self._security_terms()
        energy = self._balance[network.factor.references[network.island[cover.load_bus]]]
        congestion = self.of_class[cover.load_class, cover.load_bus] - energy - security
        parts = zip(energy.tolist(), congestion.tolist(), security.tolist(), strict=True)
        terms: dict[str, Any] = defaultdict(dict)
        for load, figures in enumerate(parts):
            if math.isnan(figures[1]):
                continue
            largest = zip(named[load].tolist(), amounts[load].tolist(), strict=True)
            terms[cover.class_names[cover.load_class[load]]][network.bus_names[cover.load_bus[load]]] = {
                **dict(zip(("energy", "congestion", "security"), figures, strict=True)),
                "contingencies": {
                    cover.name_of(c): amount for c, amount in largest if abs(amount) >= _NO_TERM
                },
            }
        return terms

    def _security_terms(self) -> tuple[Floats, Ints, Floats]:
        """By load: the sum of the contingencies' terms, and the largest of them with their amounts."""
        cover, network = self._cover, self._cover.network
        load_figure = cover.held_actions.first_load + cover.load_class * network.buses + cover.load_bus
        wanted = np.append(np.arange(network.lines), load_figure)
        marginal = sparse.csr_array((cover.states.total, len(wanted)))
        for source, weight in self._weights:
            rows = np.flatnonzero(weight)
            sums = sparse.csr_array(
                (weight[rows], (source.contingency[rows], rows)), (cover.states.total, len(weight))
            )
            marginal += (sums @ source.slopes)[:, wanted]
        loads = len(load_figure)
        total, named, amounts = np.zeros(loads), np.zeros((loads, 0), np.int64), np.zeros((loads, 0))
        counted = np.flatnonzero(np.diff(marginal.indptr))
        for first in range(0, len(counted), _BATCH):
            batch = counted[first : first + _BATCH]
            slopes = marginal[batch].toarray()
            by_bus = np.array([network.weighted_shift_factors(row[: network.lines]) for row in slopes])
            terms = slopes[:, network.lines :] - by_bus[:, cover.load_bus]
            total += terms.sum(axis=0)
            named, amounts = _largest(
                np.hstack([named, np.tile(batch, (loads, 1))]), np.hstack([amounts, terms.T])
            )
        return total, named, amounts


def _largest(named: Ints, amounts: Floats) -> tuple[Ints, Floats]:
    """The few of greatest size in each row, in order. Of equals, the first."""
    size, rows, places = np.abs(amounts), np.arange(len(amounts)), []
    for _ in range(min(_NAMED_TERMS, size.shape[1])):
        places.append(size.argmax(axis=1))
        size[rows, places[-1]] = -1.0
    chosen = rows[:, None], np.column_stack(places)
    return named[chosen], amounts[chosen]


def _weights_by_source(
    ends: tuple[Duals, Duals], parts: tuple[float, float]
) -> list[tuple[PricedPlans, Floats]]:
    """Each round's plans, and how much each of them counts in the prices."""
    found: dict[int, tuple[PricedPlans, Floats]] = {}
    for end, part in zip(ends, parts, strict=True):
        for cut, dual in end.cuts:
            if (key := id(cut.source)) not in found:
                found[key] = cut.source, np.zeros(len(cut.source.contingency))
            found[key][1][cut.members] += part * dual * cut.weight
    return list(found.values())
