"""The awards as settlement steps: in each island, the dearest bid left meets the cheapest offer left."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from gridclear.engine.auctions.joint.prices import PublishedPrices
from gridclear.engine.auctions.joint.terms import OwnTerms
from gridclear.engine.grid.bids import sum_by
from gridclear.engine.grid.compiled import Floats, Ints
from gridclear.engine.grid.network import Network
from gridclear.engine.reliability.cover import Cover
from gridclear.engine.settlement.trace import ShadowPrices, Trace

_GRAIN_MW = 1e-6  # awards that end closer than this end in one step


def traces_of(cover: Cover, terms: OwnTerms, prices: PublishedPrices, award_mw: Floats) -> list[Trace]:
    """By class. A sale falls in the classes of the purchases that it meets."""
    bids, count = cover.bids, len(award_mw)
    area = _areas(cover.network)[bids.bus]
    merit = np.where(terms.fixed, -np.inf, bids.sign * terms.price)
    order = np.lexsort([merit, area])
    order = order[award_mw[order] > 0]
    parts = [
        _pair(members, bids.sells, award_mw)
        for members in np.split(order, np.flatnonzero(np.diff(area[order])) + 1)
    ]
    pairs, change_mw, ended_by = map(np.concatenate, zip(*parts, strict=True))

    # At its mean price over its award, so that the steps' welfare adds up.
    mean_price = terms.as_bid.marginal(bids.sign * award_mw / 2)
    columns = bids._replace(price=mean_price)
    no_range = np.full(cover.network.buses, np.nan)
    step_class = cover.bid_class[pairs[:, 1]].clip(0)
    traces = []
    for place in range(cover.classes):
        inside = step_class == place
        moves = change_mw[inside] != 0
        trace = Trace(
            columns=columns,
            bid=np.arange(count),
            bid_start=np.arange(count + 1),
            share=np.ones(count),
            usage_rate=terms.usage_rate,
            start=np.append(0, moves.sum(axis=1).cumsum()),
            column=pairs[inside][moves],
            change_mw=change_mw[inside][moves],
            ended_by=ended_by[inside],
            row_line=np.zeros(0, np.int64),
            row_contingency={},
            prices=ShadowPrices(prices.of_class[place], no_range, no_range),
            unique=False,
            column_price=prices.of_bid,
        )
        traces.append(trace)
    return traces


def _pair(members: Ints, sells: np.ndarray, award_mw: Floats) -> tuple[Ints, Floats, Ints]:
    """By step: its sale and its purchase, the change in their injections, and which of them it fills."""
    sides = members[sells[members]], members[~sells[members]]
    if not len(sides[0]):
        return np.zeros((0, 2), np.int64), np.zeros((0, 2)), np.zeros(0, np.int64)
    if not len(sides[1]):  # all that is sold is lost on DC lines
        return np.column_stack([sides[0]] * 2), award_mw[sides[0], None] * [1.0, 0.0], sides[0]
    reached = [award_mw[side].cumsum() for side in sides]
    grains = max(round(reached[1][-1] / _GRAIN_MW), 1)
    ends = [np.rint(mw / mw[-1] * grains) for mw in reached]  # sales exceed purchases by the DC lines' losses
    stops = np.setdiff1d(np.concatenate(ends), [0.0])
    places = [np.searchsorted(end, stops) for end in ends]
    pairs = np.column_stack([side[place] for side, place in zip(sides, places, strict=True)])
    lengths = np.diff(stops, prepend=0.0).repeat(2)
    part = lengths / sum_by(pairs.ravel(), lengths, len(award_mw))[pairs.ravel()]
    ended_by = np.where(ends[1][places[1]] == stops, pairs[:, 1], pairs[:, 0])
    return pairs, award_mw[pairs] * part.reshape(-1, 2) * [1.0, -1.0], ended_by


def _areas(network: Network) -> Ints:
    """By bus: the islands, as DC lines join them."""
    dc, island = network.dc, network.island
    links = coo_array(
        (np.ones(len(dc.place)), (island[dc.from_bus], island[dc.to_bus])), (network.islands,) * 2
    )
    return np.asarray(connected_components(links, directed=False)[1][island])
