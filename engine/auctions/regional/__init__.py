"""Regions joined by lossy links, cleared at the global optimum."""

import math
from collections.abc import Sequence

import numpy as np

from gridclear.engine.auctions.mechanism import Dispatch, Money, infeasible, megawatts
from gridclear.engine.auctions.ramps import unit_outputs
from gridclear.engine.auctions.regional.curve import MeritOrder, MeritStep
from gridclear.engine.auctions.regional.margins import NEAR_MW, Margins
from gridclear.engine.auctions.regional.problem import Problem
from gridclear.engine.auctions.regional.regions import Regions
from gridclear.engine.auctions.regional.search import FlowSearch
from gridclear.engine.grid.bids import sum_by
from gridclear.engine.grid.compiled import Floats
from gridclear.engine.model.bids import Book, PeriodBefore
from gridclear.engine.model.grid import Grid
from gridclear.engine.model.rules import Rules
from gridclear.engine.settlement.close_out import Claims


def clear(rules: Rules, grid: Grid, books: Sequence[Book], before: PeriodBefore | None) -> list[Dispatch]:
    [book] = books
    regions = Regions(rules, grid, book, before)
    hours = rules.period_hours
    count = len(grid.buses)
    for shortage in (False, True):
        problem = regions.problem(shortage)
        search = FlowSearch(problem, rules.regional.node_limit)
        if optimum := search.minimise():
            break
    else:
        raise infeasible(book, _imbalances(rules, grid, problem))
    terms, flows_mw = regions.terms, optimum.flows_mw
    award_mw, unique = regions.awards(problem, flows_mw)
    unserved_mw = sum_by(regions.node, (terms.quantity_mw - award_mw) * terms.fixed, count)[:count]
    margins = Margins(problem, flows_mw)
    prices, low, high = _prices(rules, regions, margins, award_mw, unserved_mw)
    money, claims = _money(rules, regions, problem, flows_mw, award_mw, prices)
    names = [bus.name for bus in grid.buses]
    uniform = np.ptp(low) + np.ptp(high) < 1e-6
    dispatch = Dispatch(
        award_mw=award_mw,
        prices=prices[:count],
        flow_mw=np.array(flows_mw, float),
        money=[money],
        claims=claims,
        welfare=terms.welfare(award_mw),
        cost=terms.cost(award_mw),
        unique=unique and search.is_unique(optimum),
        price_range=(float(low[0]), float(high[0])) if uniform else None,
        rent_to_network=rules.pricing != "pay_as_bid",
        unserved_mw=math.fsum(unserved_mw),
        details={
            "objective": hours * optimum.cost,
            "lower_bound": hours * optimum.lower_bound,
            "gap": hours * (optimum.cost - optimum.lower_bound),
            "proved": optimum.proved,
            "nodes": optimum.nodes,
            "price_ranges": dict(zip(names, np.column_stack([low, high]), strict=True)),
            "unserved": {name: mw for name, mw in zip(names, unserved_mw, strict=True) if mw > NEAR_MW},
            "links": {line.name: margins.describe(link, prices) for link, line in enumerate(grid.lines)},
        },
        carry=unit_outputs(book, award_mw),
    )
    return [dispatch]


def _prices(
    rules: Rules, regions: Regions, margins: Margins, award_mw: Floats, unserved_mw: Floats
) -> tuple[Floats, Floats, Floats]:
    """The price at every node, and the range of each region's."""
    supporting = margins.supporting_prices(rules, unserved_mw, regions.shortage_price)
    found = supporting.price_range(regions.terms.dearest_offer(award_mw))
    prices = found.chosen(rules.price_rule)
    low, high = (end[: len(unserved_mw)].copy() for end in found)
    for region in range(len(unserved_mw)):
        if not regions.terms.quantity_mw[regions.members[region]].any() and supporting.has_no_ceiling(region):
            prices[region] = low[region] = high[region] = math.nan  # no bid is in it or can reach it
    return prices, low, high


def _money(
    rules: Rules, regions: Regions, problem: Problem, flows_mw: list[float], award_mw: Floats, prices: Floats
) -> tuple[Money, Claims]:
    """A merchant buys at one end and sells at the other, so its price is its link's rent for each MW sent."""
    terms = regions.terms
    paid = np.nan_to_num(prices)
    hours = rules.period_hours
    close_out, merchants = np.zeros(len(award_mw)), []
    held = award_mw <= regions.least_mw + NEAR_MW
    for link, flow, (low, high) in zip(problem.links, flows_mw, problem.ranges_mw, strict=True):
        arc = link.arc(flow)
        if len(arc.ends) > 2 and flow:
            rent = -math.fsum(paid[end.node] * arc.draw_mw(end, abs(flow)) for end in arc.ends[:2])
            paid[arc.ends[2].node] = rent / arc.draw_mw(arc.ends[2], abs(flow))
            if low <= 0 <= high:  # a link that its ramp forces in could name any price
                merchants.append(regions.members[arc.ends[2].node])
            else:
                held[regions.members[arc.ends[2].node]] = True
    energy = terms.energy_money(award_mw, paid[regions.node])
    if rules.close_out:
        # Under negative prices, a link can earn less than it asked.
        for bids in merchants:
            close_out[bids[0]] = max(math.fsum((hours * terms.rate * award_mw - energy)[bids]), 0.0)
    return {"energy": energy, "close_out": close_out}, terms.claims(award_mw, paid[regions.node], held)


def _imbalances(rules: Rules, grid: Grid, problem: Problem) -> str:
    """The least MW by which the regions' balances would have to give."""
    room_mw = 1.0 + math.fsum(abs(curve.least_mw) + abs(curve.most_mw) for curve in problem.curves)
    for link, (low, high) in zip(problem.links, problem.ranges_mw, strict=True):
        forced_mw = min(max(0.0, low), high)
        room_mw += abs(forced_mw) + abs(link.arc(forced_mw).loss_mw(abs(forced_mw)))
    loosened = [
        MeritOrder(
            c.least_mw - room_mw,
            room_mw,
            map(MeritStep, (-1.0, 0.0, 1.0), (room_mw, c.most_mw - c.least_mw, room_mw)),
        )
        for c in problem.curves
    ]
    nearest = FlowSearch(problem._replace(curves=loosened), rules.regional.node_limit).minimise()
    assert nearest is not None
    causes = []
    for bus, curve, mw in zip(grid.buses, problem.curves, problem.supply_mw(nearest.flows_mw), strict=False):
        if (surplus_mw := curve.least_mw - mw) > 1e-9:
            causes.append(f"minimums and ramps leave region {bus.name!r} {megawatts(surplus_mw)} in surplus")
        if (short_mw := mw - curve.most_mw) > 1e-9:
            causes.append(f"minimums and ramps leave region {bus.name!r} {megawatts(short_mw)} short")
    return "; ".join(causes)
