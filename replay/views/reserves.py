"""Why each contingency bid got its award. The reasons name nothing of a rival's."""

from typing import NamedTuple

from gridclear.engine.model.bids import ContingencyBid
from gridclear.engine.model.register import side_of
from gridclear.engine.model.revisions import Change
from gridclear.engine.model.units import unit_of
from gridclear.replay.history.period import ClearedPeriod
from gridclear.replay.views.joint_reasons import JointReasons
from gridclear.replay.views.outcomes import NOTHING_BID
from gridclear.replay.views.spelling import listed, mw

# By action: the words for the awards that it draws on, and for the base injection.
_DRAWS_ON = {"shed": ("bought", "load"), "reserve_down": ("sold", "generation")}


class ReserveOutcome(NamedTuple):
    bid: ContingencyBid
    award_mw: float
    reason: str


def reserve_outcomes(period: ClearedPeriod, participant: str) -> list[ReserveOutcome]:
    awards = period.result.remedial.awards.get(participant, {})
    joint = JointReasons(period, participant) if period.is_joint else None

    def reason(bid: ContingencyBid) -> str:
        if not bid.quantity_mw:
            return NOTHING_BID
        return joint.of_contingency_bid(bid) if joint else _reason(period, bid, awards[bid.id])

    return [
        ReserveOutcome(bid, awards[bid.id], reason(bid)) for bid in period.contingency_bids_of(participant)
    ]


def _reason(period: ClearedPeriod, bid: ContingencyBid, award_mw: float) -> str:
    revision = period.setup.rules.revision  # a period is told by the rules that it cleared under
    room_mw = _room_mw(period, bid) if revision >= Change.OWN_MW_ONLY.revision else bid.quantity_mw
    own_units = _own_units_at_risk(period, bid) if revision >= Change.NO_PAY_FOR_OWN_OUTAGE.revision else []
    words = ["It stands by for this much, and is paid for its expected use." if award_mw else "Not accepted."]
    if room_mw < bid.quantity_mw:
        stake = _stake(period, bid)
        words.append(f"It counts only up to {mw(room_mw, limit_mw=bid.quantity_mw)} MW: {stake}.")
    if award_mw and own_units:
        units = listed(own_units, conjunction="or")
        words.append(f"It earns nothing for uses that cover the loss of its owner's own unit {units}.")
    if room_mw and not award_mw:
        words.append("No plan for a contingency needs it at its price.")
    return " ".join(words)


def _stake(period: ClearedPeriod, bid: ContingencyBid) -> str:
    if bid.action == "reserve_up":
        return f"the registered capacity of {bid.unit}, less what it sold"
    traded, base = _DRAWS_ON[bid.action]
    who = bid.unit if period.registered(bid) else "its owner"
    return f"what {who} {traded} at bus {period.bus_of(bid)}, plus the base {base} there"


def _room_mw(period: ClearedPeriod, bid: ContingencyBid) -> float:
    side = side_of(bid)
    bus = period.bus_of(bid)
    unit = period.registered(bid)
    own = (b for b in period.bids_of.get(bid.participant, ()) if b.side == side and period.bus_of(b) == bus)
    awarded_mw = sum(period.result.awards[bid.participant][b.id] for b in own if period.registered(b) == unit)
    if bid.action == "reserve_up":
        return max(round(unit.capacity_mw - awarded_mw, 6), 0.0) if unit else bid.quantity_mw
    base_mw = next(each.base_injection_mw for each in period.setup.grid.buses if each.name == bus)
    return round(awarded_mw + max(base_mw if side == "sell" else -base_mw, 0.0), 6)


def _own_units_at_risk(period: ClearedPeriod, bid: ContingencyBid) -> list[str]:
    """Those that sold and can fail. A bid fails with the unit that it names, so it cannot cover that one."""
    own = period.bids_of.get(bid.participant, ())
    can_fail = {unit_of(each) for each in own if each.availability is not None and each.availability < 1}
    sold = {unit_of(b) for b in own if b.sells_power and period.result.awards[bid.participant][b.id]}
    return sorted(unit for unit in can_fail & sold if unit is not None and unit != bid.unit)
