"""The dissertation's auction: one class after another, each settled step by step from its simplex trace."""

import math
from collections.abc import Sequence

import numpy as np

from gridclear.engine.auctions.mechanism import ClassDispatch, Dispatch, Money
from gridclear.engine.auctions.traced.compiling import compile_side_by_side
from gridclear.engine.auctions.traced.sequence import ClassSequence, ClearedClass
from gridclear.engine.grid.bids import ANY_CLASS, BidArrays
from gridclear.engine.grid.compiled import Flags, Floats
from gridclear.engine.grid.network import network_of
from gridclear.engine.model.bids import Book, PeriodBefore
from gridclear.engine.model.errors import ClearingError
from gridclear.engine.model.grid import Grid
from gridclear.engine.model.rules import Rules
from gridclear.engine.reliability.barring import Attempt
from gridclear.engine.reliability.exposure import Exposure
from gridclear.engine.reliability.proof import Aims, clear_with_proof
from gridclear.engine.settlement.close_out import close_out
from gridclear.engine.settlement.money import micro
from gridclear.engine.settlement.steps import ClassSteps
from gridclear.engine.settlement.trace import ShadowPrices

_AT_LIMIT_MW = 1e-6
_BREACH_MW = 1e-3


def clear(rules: Rules, grid: Grid, books: Sequence[Book], before: PeriodBefore | None) -> list[Dispatch]:
    [book] = books

    def in_turn(
        exposure: Exposure, aims: Aims, barred: Flags, _: ClassSequence | None
    ) -> Attempt[ClassSequence]:
        return ClassSequence(rules, exposure, aims, barred).clear()

    exposure = Exposure(network_of(grid), rules, book)
    compile_side_by_side(exposure)
    sequence, proof = clear_with_proof(rules, exposure, book.period, in_turn)
    cleared = sequence.cleared
    classes, money = {}, []
    for place, promise in enumerate(rules.class_sequence):
        each = cleared[place]
        award_mw = sequence.assessment.awards_mw[place]
        with sequence.times.auction.running():
            steps = ClassSteps(
                promise.name, rules, each.trace, each.remedial_cost, exposure.network.line_names
            )
        classes[promise.name] = _class_dispatch(rules, exposure, place, each, award_mw, steps)
        money.append(_money(rules, exposure.bids, award_mw, each.trace.usage_rate, steps))

    bids = exposure.bids
    award_mw = sequence.assessment.awards_mw.sum(axis=0)
    welfare_by_step = np.concatenate([each.trace.welfare_by_step() for each in cleared])
    dispatch = Dispatch(
        award_mw=award_mw,
        prices=cleared[-1].trace.prices.shadow,
        flow_mw=cleared[-1].end_flow_mw,
        money=money,
        welfare=rules.period_hours * math.fsum(welfare_by_step),
        cost=rules.period_hours * math.fsum(bids.price * award_mw * bids.sells),
        unique=all(each.trace.unique for each in cleared),
        price_range=_common_range(cleared[-1].trace.prices),
        rent_to_network=rules.pricing == "nodal",
        classes=classes,
        assessment=sequence.assessment,
        proof=proof,
        barred=sequence.barred,
        seconds=(sequence.times.auction.seconds, sequence.times.remedial.seconds),
    )
    return [dispatch]


def _class_dispatch(
    rules: Rules, exposure: Exposure, place: int, cleared: ClearedClass, award_mw: Floats, steps: ClassSteps
) -> ClassDispatch:
    network = exposure.network
    start_over_mw = network.over_mw(cleared.start_flow_mw)
    end_over_mw = network.over_mw(cleared.end_flow_mw)
    # A failed cycle is better than a wrong one. These flows come from the awards, not the kernel.
    for line in np.flatnonzero(~(end_over_mw <= np.maximum(start_over_mw, 0.0) + _BREACH_MW)):
        raise ClearingError(f"the awards would overload line {network.line_names[line]!r}")
    return ClassDispatch(
        award_mw=award_mw,
        prices=cleared.trace.prices.shadow,
        welfare=rules.period_hours * math.fsum(cleared.trace.welfare_by_step()),
        shown=np.isin(exposure.bid_class, (place, ANY_CLASS)),
        energy=steps.totals(len(award_mw))[0],
        steps=steps,
        limited=cleared.limited,
        rounds=cleared.rounds,
        cut_back_welfare=rules.period_hours * cleared.cut_back_welfare,
        trimmed_steps=cleared.trimmed_steps,
        overloaded=start_over_mw > _AT_LIMIT_MW,
        binding=end_over_mw >= -_AT_LIMIT_MW,
    )


def _money(rules: Rules, bids: BidArrays, award_mw: Floats, usage_rate: Floats, steps: ClassSteps) -> Money:
    energy, remedial_share = steps.totals(len(award_mw))
    injection_mwh = rules.period_hours * award_mw * bids.sign
    usage = -usage_rate[bids.bus] * injection_mwh
    fee = -rules.fee * np.abs(injection_mwh)
    money: Money = {"energy": energy, "usage": usage, "fee": fee, "remedial_share": remedial_share}
    if not rules.close_out:
        return money
    paid = energy + usage + fee + remedial_share
    return {**money, "close_out": close_out(paid, bids.price * injection_mwh, award_mw)}


def _common_range(prices: ShadowPrices) -> tuple[float, float] | None:
    """The range, if it is the same at every bus that has a price."""
    ends = micro([prices.low, prices.high])[:, ~np.isnan(prices.shadow)]
    return (ends[0, 0], ends[1, 0]) if ends.size and (ends == ends[:, :1]).all() else None
