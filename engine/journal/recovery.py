"""Rebuild a market after a restart, from the records of its uncleared periods alone."""

from collections.abc import Container
from datetime import datetime

from gridclear.engine.journal.reader import JournalReader
from gridclear.engine.journal.records import StoredRecord, record_of, verdict_of
from gridclear.engine.market.records import Received, Record
from gridclear.engine.market.state import Market
from gridclear.engine.model.errors import FieldError, JournalError, NewerReleaseError
from gridclear.engine.model.requests import ContingencyList, Fetch, Item
from gridclear.engine.model.setup import decode_terms


def recover(journal: JournalReader) -> Market:
    periods = journal.pending_periods()
    records = journal.live_records()
    try:
        market = Market(decode_terms(next(records).body))
        for stored in records:
            market.apply(as_receipted(stored, market, periods))
    except NewerReleaseError:
        raise
    except (ValueError, KeyError, StopIteration) as error:
        raise JournalError(f"{journal.store.name} is damaged ({error}). Run `gridclear replay`.") from None
    return market


def as_receipted(stored: StoredRecord, market: Market, periods: Container[datetime]) -> Record:
    """A message is cut to the items that its receipt accepted, and that bear on `periods` or on all.

    The receipt is what was promised, so it decides, and the bids are not judged again.
    """
    record = record_of(stored, market)
    if not isinstance(record, Received):
        return record
    refused = {rejection.index for rejection in verdict_of(stored).rejected}
    items: list[Item | FieldError] = []
    for index, item in enumerate(record.request.items):
        if index in refused:
            continue
        if isinstance(item, FieldError | Fetch):
            raise ValueError("the journal says that an unreadable item was accepted")
        if isinstance(item, ContingencyList) or item.period in periods:
            items.append(item)
    return record._replace(request=record.request._replace(items=items), judged=True)
