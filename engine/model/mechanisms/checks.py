"""Checks of bid fields that several mechanisms take."""

from gridclear.engine.model.bids import Bid
from gridclear.engine.model.errors import FieldError
from gridclear.engine.model.frozen import MAX_MW

RAMP_FIELDS = ("ramp_up_mw", "ramp_down_mw", "initial_mw")


def check_mw(field: str, value: float | None, least: float = 0.0) -> None:
    if value is not None and not least <= value <= MAX_MW:
        raise FieldError(field, value, f"must be from {least:,.0f} to {MAX_MW:,.0f}")


def check_ramps(bid: Bid) -> None:
    check_mw("ramp_up", bid.ramp_up_mw)
    check_mw("ramp_down", bid.ramp_down_mw)
    # A meter on a stopped unit reads a little below zero.
    check_mw("initial", bid.initial_mw, -MAX_MW)
    if bid.is_fixed_demand and bid.counterparty is None:
        for field, mw in ramps_of(bid).items():
            raise FieldError(field, mw, "does not belong on fixed demand")


def ramps_of(bid: Bid) -> dict[str, float]:
    stated = {"ramp_up": bid.ramp_up_mw, "ramp_down": bid.ramp_down_mw, "initial": bid.initial_mw}
    return {field: mw for field, mw in stated.items() if mw is not None}


def check_counterparty(bid: Bid) -> None:
    if bid.counterparty is not None and not 0 < len(bid.counterparty) <= 200:
        raise FieldError("counterparty", bid.counterparty[:40], "must have 1 to 200 characters")
