"""The remedial plan for a failure that has happened, shared out to the bids that must act."""

from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from gridclear.engine.grid.bids import sum_by
from gridclear.engine.grid.compiled import Flags, Floats, Ints
from gridclear.engine.grid.network import Network
from gridclear.engine.model.bids import Book
from gridclear.engine.model.grid import Contingency
from gridclear.engine.model.rules import Rules
from gridclear.engine.reliability.assessment import Assessment, assess
from gridclear.engine.reliability.cover import Cover, Loss
from gridclear.engine.reliability.exposure import Exposure
from gridclear.engine.reliability.priced_plans import HeldAssessment, PricedPlanner


class Failure(NamedTuple):
    lines: tuple[str, ...]
    sales: Flags  # by bid: those of the lost units
    contingency_bids: Flags  # and by contingency bid


class Response(NamedTuple):
    contingency: str | None  # the listed one whose plan this is
    unsecurable: bool
    called_mw: Floats  # by contingency bid
    cut_mw: Floats  # by bid: a sale taken back, or a purchase curtailed
    dc_flow_mw: dict[str, float]  # the DC lines that must change, and their new flows


def listed_response(assessment: Assessment, failure: Failure) -> Response | None:
    """The plan that the cycle made, if it examined just this failure. A sampled state's does not count."""
    exposure, states = assessment.exposure, assessment.exposure.states
    lines = set(exposure.numbers_of(failure.lines).tolist())
    # An idle unit that the states left out changes no plan. The last place is that of unit -1.
    counts = np.append(~assessment.idle_units() | (states.weight[: len(exposure.names)] > 0), True)
    sales = failure.sales & counts[exposure.bid_contingency]
    reserve_unit = exposure.actions.unit[: len(exposure.reserve)]
    stopped = exposure.stopped_reserves(failure.sales, failure.contingency_bids) & counts[reserve_unit]
    units = set(exposure.bid_contingency[sales].tolist())
    is_apart = np.array(
        [
            c not in units if is_unit else not lines.issuperset(exposure.lines_of(c).tolist())
            for c, is_unit in enumerate(exposure.is_unit.tolist())
        ],
        bool,
    )
    members = states.members
    is_inside = (members.where(is_apart[members.item]).sizes == 0) & (states.draws == 0)
    for state in sorted(np.flatnonzero(is_inside).tolist(), key=lambda each: -states.weight[each]):
        own = members.at(state)
        if (
            {line for c in own for line in exposure.lines_of(c).tolist()} == lines
            and (np.isin(exposure.bid_contingency, own) == sales).all()
            and (np.isin(reserve_unit, own) == stopped).all()
        ):
            return _share_out(assessment, state, failure, exposure.name_of(state))
    return None


def solved_response(
    network: Network, rules: Rules, book: Book, cleared: Assessment, failure: Failure
) -> Response:
    """Plan for any failure, by the rules that the cycle planned by."""
    if isinstance(cleared, HeldAssessment):
        return _share_out(_at_least_cost(network, rules, cleared, failure), 0, failure, None)
    return _share_out(_in_strict_order(network, rules, book, cleared.awards_mw, failure), 0, failure, None)


def _at_least_cost(network: Network, rules: Rules, cleared: HeldAssessment, failure: Failure) -> Assessment:
    """With what the period holds. Nothing else can be called."""
    before = cleared.exposure
    cover = Cover(network, rules, before.book, Loss(failure.lines, np.flatnonzero(failure.sales).tolist()))
    stopped = before.stopped_reserves(failure.sales, failure.contingency_bids)
    held_mw = cleared.choices[before.first_hold : before.first_dc] * ~stopped
    flows = cleared.dc_flows()
    dc_flow_mw = [flows.get(name, 0.0) for name in cover.dc_names]
    choices = np.concatenate([cleared.choices[: before.first_hold], held_mw, dc_flow_mw])
    return PricedPlanner(cover).unforeseen(choices, cleared.spared)


def _in_strict_order(
    network: Network, rules: Rules, book: Book, awards_mw: Floats, failure: Failure
) -> Assessment:
    """As the only contingency of a book in which the lost units are one."""
    if not any(book.bids[index].quantity_mw for index in np.flatnonzero(failure.sales)):
        # Units that offer 0 MW make no contingency, so only lines and reserves are lost.
        failure = failure._replace(sales=np.zeros_like(failure.sales))
    bids = tuple(
        replace(bid, participant="failed", unit="units", availability=0.0)
        if lost
        else replace(bid, availability=None)
        for bid, lost in zip(book.bids, failure.sales, strict=True)
    )
    reserves = tuple(
        replace(bid, unit=bid.unit if book.units else None, quantity_mw=0.0 if lost else bid.quantity_mw)
        for bid, lost in zip(book.contingency_bids, failure.contingency_bids, strict=True)
    )
    listed = () if failure.sales.any() else (Contingency("outage", failure.lines, 1.0),)
    exposure = Exposure(network, rules, Book(book.period, bids, reserves, listed, book.units))
    exposure.outages = exposure.outages._replace(
        line_start=np.array([0, len(failure.lines)], np.int64),
        line=np.array([network.line_index[line] for line in failure.lines], np.int64),
    )
    return assess(exposure, rules, awards_mw)


def _share_out(assessment: Assessment, contingency: int, failure: Failure, name: str | None) -> Response:
    """A plan acts by bus and class. The bids there bear it pro rata, as the EES assumes."""
    exposure, plan = assessment.exposure, assessment.plans[contingency]
    actions = exposure.actions
    bids = exposure.bids
    award_mw = assessment.exposed_mw
    used_mw = sum_by(plan.action, plan.used_mw, len(exposure.action_bus))
    cut_mw = np.zeros(len(award_mw))
    called_mw = sum_by(exposure.reserve, used_mw[: actions.bids], len(failure.contingency_bids))

    take_back = exposure.take_backs
    sellers = bids.sells & ~failure.sales
    by_bus_mw = sum_by(exposure.action_bus[take_back], used_mw[take_back], exposure.network.buses)
    cut_mw[sellers] = _pro_rata(by_bus_mw, bids.bus[sellers], award_mw[sellers])
    by_load_mw = used_mw[actions.first_curtailment :]
    cut_mw[exposure.buyers] = _pro_rata(by_load_mw, exposure.buyer_load, award_mw[exposure.buyers])
    dc_flow_mw = assessment.dc_flows_after(contingency) if isinstance(assessment, HeldAssessment) else {}
    return Response(name, plan.unsecurable, called_mw, cut_mw, dc_flow_mw)


def _pro_rata(total_mw: Floats, group: Ints, award_mw: Floats) -> Floats:
    whole_mw = sum_by(group, award_mw, len(total_mw))
    share = np.divide(total_mw, whole_mw, out=np.zeros_like(whole_mw), where=whole_mw > 0)
    return np.asarray(share[group] * award_mw)
