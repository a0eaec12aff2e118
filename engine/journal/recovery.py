"""Rebuild a market after a restart, from the records of its uncleared periods alone."""

from datetime import datetime

from msgspec import json

from engine.journal.journal import Journal
from engine.journal.records import CycleBody, GateBody, Record, Verdict
from engine.market.state import Market, Terms
from engine.model.bids import Book
from engine.model.errors import JournalError


def recover(journal: Journal) -> Market:
    periods = journal.pending_periods()
    records = journal.live_records()
    try:
        market = Market(json.decode(next(records).body, type=Terms), journal.closed)
        for record in records:
            _restore(market, record, periods)
    except (ValueError, KeyError, StopIteration) as error:
        raise JournalError(f"{journal.store.name} is damaged ({error}). Run `gridclear replay`.") from None
    return market


def _restore(market: Market, record: Record, periods: set[datetime]) -> None:
    match record.kind:
        case "setup":
            market.configure(json.decode(record.body, type=Terms))
        case "message":
            # The receipt is what was promised, so it decides, and the bids are not judged again.
            refused = {rejection.index for rejection in json.decode(record.verdict, type=Verdict).rejected}
            items = enumerate(market.read(record.sender, record.body).items)
            market.restore(record.sender, (item for index, item in items if index not in refused), periods)
        case "book":
            market.load(json.decode(record.body, type=Book))
        case "gate":
            market.close(json.decode(record.body, type=GateBody).period)
        case "cycle":
            cycle = json.decode(record.body, type=CycleBody)
            if cycle.handover:  # the only cleared cycle that a later period depends on
                market.before[cycle.handover.period] = cycle.handover.before
            else:
                market.conclude(cycle.period, failed=True)
        case _:
            raise ValueError(f"record {record.seq} has an unknown kind")
