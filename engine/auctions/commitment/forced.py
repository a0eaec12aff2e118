"""The periods in which a unit's own terms keep it on. It takes the price there, or it could name any.

The exception is an offer that the market chose to run: while the unit keeps it, it is made whole on it.
"""

import hashlib
import math
from collections.abc import Sequence
from itertools import takewhile

from gridclear.engine.auctions.commitment.bids import ScheduledUnit

_SOME_MW = 1e-6


def at_own_risk(unit: ScheduledUnit, running: Sequence[bool]) -> list[bool]:
    """By period: whether a loss is the unit's to bear."""
    by_past = _kept_on(unit, running, [False] * len(running))
    by_any_term = _kept_on(unit, running, unit.must_run)
    return [
        unit.must_run[t]
        or (forced and not (by_past[t] and _offer_digest(unit, t) == unit.terms.chosen_offer))
        for t, forced in enumerate(by_any_term)
    ]


def chosen_offer(unit: ScheduledUnit, running: Sequence[bool]) -> str | None:
    """The digest of the offer on which the market ran the unit, through all its last spell in the horizon.

    An offer that varied is none: cheap hours could buy a dear last one, to be paid for as long as it is held.
    """
    if not unit.links_periods or at_own_risk(unit, running)[-1]:
        return None
    digests = {_offer_digest(unit, t) for t in takewhile(running.__getitem__, reversed(range(len(running))))}
    return digests.pop() if len(digests) == 1 else None


def _offer_digest(unit: ScheduledUnit, period: int) -> str:
    """Of all that decides what it costs to keep the unit on in this period, and for how long it must be."""
    terms, curves = unit.terms, unit.curves[period]
    figures = [terms.min_up, terms.ramp_down_mw, terms.stop_limit_mw]
    for curve in curves:
        figures += [len(curve.rows), curve.fixed_cost, curve.start_cost if len(curves) > 1 else 0.0]
        figures += [x for row in curve.rows for x in (row.price, row.slope, row.least_mw, row.most_mw)]
    offer = [curve.state for curve in curves], [x + 0.0 for x in figures]
    return hashlib.sha256(repr(offer).encode()).hexdigest()[:32]


def _kept_on(unit: ScheduledUnit, running: Sequence[bool], must_run: Sequence[bool]) -> list[bool]:
    """By its past, by `must_run`, and by the spells, ramps and stop limit that these bring with them."""
    terms = unit.terms
    was_running = was_kept = terms.initial_mw is not None
    up_until = terms.held_periods if was_running else 0
    least_mw = 0.0 if terms.released else terms.initial_mw or 0.0  # in the period before, if it was kept on
    kept = []
    for t, runs in enumerate(running):
        if runs and not was_running and any(must_run[t : t + terms.min_up]):
            up_until = t + terms.min_up
        cannot_stop = least_mw > terms.stop_limit_mw + _SOME_MW or any(must_run[t : t + terms.min_down])
        was_kept = runs and (must_run[t] or t < up_until or (was_kept and cannot_stop))
        minimum_mw = min((curve.least_mw for curve in unit.curves[t]), default=math.inf)
        least_mw = max(least_mw - terms.ramp_down_mw, minimum_mw) if was_kept else 0.0
        was_running = runs
        kept.append(was_kept)
    return kept
