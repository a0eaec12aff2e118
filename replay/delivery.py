"""Recompute remedial instructions and bills, and check what the journal keeps for them."""

from itertools import zip_longest

import msgspec
from msgspec import json

from engine.journal.records import BillBody, Record, RemedyBody, digest_of, remedy_body
from engine.journal.store import Store
from engine.market.delivery.remedy import failed_remedy, plan_remedy
from engine.market.state import Effect, Market
from engine.model.times import from_us, iso
from replay.differences import Difference


def recompute_remedy(market: Market, record: Record) -> Effect:
    recorded, outages = json.decode(record.body, type=RemedyBody), market.delivery.outages
    if recorded.period not in outages.unplanned():
        raise Difference(f"period {recorded.period.isoformat()} was not waiting for instructions")
    emergency = outages.emergency(recorded.period)
    # As with a cycle, a failure need not recur, and it published no figure to check.
    remedy = plan_remedy(emergency) if recorded.error is None else failed_remedy(emergency, recorded.error)
    if remedy.error != recorded.error:
        raise Difference(f"the plan for {iso(remedy.period)} fails on replay: {remedy.error}")
    if remedy_body(remedy) != recorded:
        raise Difference(f"the instructions for {iso(remedy.period)} differ")
    outages.conclude(remedy)
    return Effect(notices=list(remedy.notices))


def recompute_bill(market: Market, record: Record) -> Effect:
    recorded = json.decode(record.body, type=BillBody)
    window = market.delivery.due_window(from_us(record.time_us))
    if window is None or window.end != recorded.end:
        raise Difference(f"the window that ends at {recorded.end.isoformat()} was not due")
    notices = market.delivery.bill(window)
    if digest_of(notices) != recorded.events:
        raise Difference(f"the bills of the window that ends at {iso(window.end)} differ")
    return Effect(notices=notices)


def check_kept(market: Market, store: Store, scratch: Store) -> None:
    """By value, not by bytes: a later release may spell a set-up with more fields."""
    drawers = {drawer.name: drawer for drawer in market.delivery.kept.drawers}
    has_table = store.value("SELECT 1 FROM sqlite_schema WHERE name = 'kept'")
    fault = Difference("table kept does not follow from the records")
    sql = "SELECT * FROM kept ORDER BY 1, 2, 3"
    for stored, own in zip_longest(store.read(sql) if has_table else (), scratch.read(sql)):
        if stored is None or own is None or stored[:3] != own[:3]:
            raise fault
        try:
            if drawers[own[0]].decode(stored[3]) != drawers[own[0]].decode(own[3]):
                raise fault
        except (msgspec.DecodeError, TypeError):
            raise fault from None
