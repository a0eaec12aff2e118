"""Rebuild a market after a restart, from the records of its uncleared periods alone."""

from collections.abc import Container
from datetime import datetime

from gridclear.engine.journal.reader import JournalReader
from gridclear.engine.journal.records import StoredRecord, record_of, verdict_of
from gridclear.engine.journal.storage import JournalStorage
from gridclear.engine.market.records import Received, Record
from gridclear.engine.market.standing_bids import JOINED_TABLE
from gridclear.engine.market.state import Market
from gridclear.engine.market.storage import LATEST_US, MemoryStorage
from gridclear.engine.model.bids import StandingBid
from gridclear.engine.model.errors import FieldError, JournalError, NewerReleaseError
from gridclear.engine.model.items import CancelAll, CancelStanding, ContingencyList, Fetch, Item
from gridclear.engine.model.setup import decode_terms


def recover(journal: JournalReader) -> Market:
    periods = journal.pending_periods()
    records = journal.live_records()
    try:
        market = Market(decode_terms(next(records).body), _with_joined_bids(JournalStorage(journal.store)))
        for stored in records:
            market.apply(as_receipted(stored, market, periods))
    except NewerReleaseError:
        raise
    except (ValueError, KeyError, StopIteration) as error:
        raise JournalError(f"{journal.store.name} is damaged ({error}). Run `gridclear replay`.") from None
    return market


def _with_joined_bids(stored: JournalStorage) -> MemoryStorage:
    """The one table that closing a gate again must read. The others are ahead of the records."""
    storage = MemoryStorage()
    for key in stored.keys(JOINED_TABLE, -LATEST_US, LATEST_US):
        storage.put(JOINED_TABLE, key, stored.get(JOINED_TABLE, key) or b"")
    return storage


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
        if isinstance(item, StandingBid | CancelStanding):  # these are in a table
            continue
        if isinstance(item, ContingencyList | CancelAll) or item.period in periods:
            items.append(item)
    return record._replace(request=record.request._replace(items=items), judged=True)
