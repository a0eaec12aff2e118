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
from gridclear.engine.reliability.exposure import Exposure


class Failure(NamedTuple):
    lines: tuple[str, ...]
    sales: Flags  # by bid: those of the lost units
    contingency_bids: Flags  # and by contingency bid


class Response(NamedTuple):
    contingency: str | None  # the listed one whose plan this is
    unsecurable: bool
    called_mw: Floats  # by contingency bid
    cut_mw: Floats  # by bid: a sale taken back, or a purchase curtailed


def listed_response(assessment: Assessment, book: Book, failure: Failure) -> Response | None:
    """The plan that the cycle made, if it examined just this failure."""
    exposure = assessment.exposure
    lines = {exposure.network.line_index[line] for line in failure.lines}
    reserves = np.zeros(len(book.contingency_bids), bool)
    for index in np.argsort(-exposure.probability, kind="stable").tolist():
        if set(exposure.lines_of(index).tolist()) != lines:
            continue
        unit = exposure.outages.unit[index]
        reserves[exposure.reserve] = (exposure.actions.unit[: len(reserves)] == unit) & (unit >= 0)
        if ((exposure.bid_contingency == index) == failure.sales).all() and (
            reserves == failure.contingency_bids
        ).all():
            return _share_out(assessment, index, failure, exposure.names[index])
    return None


def solved_response(
    network: Network, rules: Rules, book: Book, awards_mw: Floats, failure: Failure
) -> Response:
    """Plan for any failure, as the only contingency of a book in which the lost units are one."""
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
    return _share_out(assess(exposure, rules, awards_mw), 0, failure, None)


def _share_out(assessment: Assessment, contingency: int, failure: Failure, name: str | None) -> Response:
    """A plan acts by bus and class. The bids there bear it pro rata, as the EES assumes."""
    exposure, plan = assessment.exposure, assessment.plans[contingency]
    actions = exposure.actions
    bids = exposure.bids
    award_mw = assessment.awards_mw.sum(axis=0)
    used_mw = sum_by(plan.action, plan.used_mw, len(exposure.action_bus))
    called_mw = np.zeros(actions.bids)
    cut_mw = np.zeros(len(award_mw))
    called_mw[exposure.reserve] = used_mw[: actions.bids]

    take_back = slice(actions.bids, actions.first_curtailment)
    sellers = bids.sells & ~failure.sales
    by_bus_mw = sum_by(exposure.action_bus[take_back], used_mw[take_back], exposure.network.buses)
    cut_mw[sellers] = _pro_rata(by_bus_mw, bids.bus[sellers], award_mw[sellers])
    by_load_mw = used_mw[actions.first_curtailment :]
    cut_mw[exposure.buyers] = _pro_rata(by_load_mw, exposure.buyer_load, award_mw[exposure.buyers])
    return Response(name, plan.unsecurable, called_mw, cut_mw)


def _pro_rata(total_mw: Floats, group: Ints, award_mw: Floats) -> Floats:
    whole_mw = sum_by(group, award_mw, len(total_mw))
    share = np.divide(total_mw, whole_mw, out=np.zeros_like(whole_mw), where=whole_mw > 0)
    return np.asarray(share[group] * award_mw)
