"""A participant's period in words, from a journal."""

from collections.abc import Iterator
from datetime import datetime
from pathlib import Path
from zoneinfo import ZoneInfo

from gridclear.engine.model.bids import AnyBid
from gridclear.engine.model.errors import InputError
from gridclear.engine.model.names import slug
from gridclear.engine.model.times import iso, parse_time
from gridclear.replay.history.departures import departures
from gridclear.replay.history.stored import History, open_history
from gridclear.replay.views.explanation import Explanation, bid_price
from gridclear.replay.views.spelling import money, mw


def explain(state: Path, period_text: str, participant: str) -> list[str]:
    """Lines of text. They name other participants and their bids."""
    with open_history(state) as history:
        who = history.participant(participant)
        period = history.period(_period_name(history, period_text))
        name = next((each for each in period.result.settlements if slug(each) == slug(who)), None)
        lines = [f"{who} had no bid in the book of {period.name}."]
        if name is not None:
            lines = list(_explained(Explanation(period, name)))
        if left_out := list(_left_out(history, period.name, who)):
            lines += ["", "Not in the book", *left_out]
    return lines


def _period_name(history: History, text: str) -> str:
    name = iso(parse_time("--period", text))
    if name in history.cleared:
        return name
    if not history.cleared:
        raise InputError("this journal holds no cleared period")
    start = datetime.fromisoformat(name)
    nearest = min(history.cleared, key=lambda each: abs(datetime.fromisoformat(each) - start))
    span = f"{history.cleared[0]} to {history.cleared[-1]}"
    raise InputError(
        f"period {name} has not cleared. This journal runs from {span}; the nearest is {nearest}"
    )


def _explained(why: Explanation) -> Iterator[str]:
    zone = why.period.setup.rules.time_zone
    start = why.period.start.astimezone(ZoneInfo(zone))
    local = "" if zone == "UTC" else f" ({start:%Y-%m-%d %H:%M} in {zone})"
    yield from (f"Period {why.period.name}{local}", why.headline(), why.pricing())
    yield from (*why.prices(), "", "Bids")
    for bid, award_mw, reason in why.outcomes:
        yield _bid_line(bid, bid.side, award_mw, reason)
    for contingency_bid, award_mw, reason in why.contingency_bids():
        yield _bid_line(contingency_bid, contingency_bid.action, award_mw, reason)
    if why.steps:
        yield from ("", "Steps")
    for own in why.steps:
        yield f"  Class {own.step.class_name}, step {own.step.number}"
        yield from (f"    {sentence}" for sentence in why.story(own))
    yield from ("", "Statement")
    for label, amount, meaning in why.statement():
        yield f"  {label:<16}{money(amount):>16}  {meaning}"


def _bid_line(bid: AnyBid, action: str, award_mw: float, reason: str) -> str:
    awarded = mw(award_mw, limit_mw=bid.quantity_mw)
    return (
        f"  {bid.id}: {action} {mw(bid.quantity_mw)} MW at {bid_price(bid)}, awarded {awarded} MW. {reason}"
    )


def _left_out(history: History, period: str, who: str) -> Iterator[str]:
    undated = 0
    for fault in history.rejections(who):
        undated += fault.period is None
        if fault.period == period:
            yield f"  {fault.bid or 'A bid'}: rejected in record {fault.seq}: {fault.reason}"
    for seq, bid, is_standing, how, reason in departures(history, who, period):
        name = f"{bid or 'A bid'}{' (standing)' if is_standing else ''}"
        yield f"  {name}: {how} in record {seq}{reason and ': '}{reason}"
    if undated:
        yield f"  Its rejections with no readable period: {undated:,}. `gridclear export` lists them."
