"""Answers a sender's questions from the market and its journal, and writes to neither.

Each answer is bounded, and comes with the bytes that were read for it, so that asking cannot hold up bids.
"""

import msgspec

from gridclear.engine.journal.journal import Journal
from gridclear.engine.journal.pages import FETCH_BYTES
from gridclear.engine.journal.reader import PAGE_EVENTS, JournalReader
from gridclear.engine.journal.records import verdict_of
from gridclear.engine.journal.rejections import rejected_bids
from gridclear.engine.market.credit import in_currency
from gridclear.engine.market.own_bids import own_bids_page
from gridclear.engine.market.reference import reference_of
from gridclear.engine.market.state import Market
from gridclear.engine.model.answers import (
    Credit,
    OpenBids,
    PastEvents,
    PastReceipt,
    PastReceipts,
    QueryAnswer,
)
from gridclear.engine.model.asides import (
    AnyQuery,
    CreditQuery,
    HistoryQuery,
    OpenBidsQuery,
    ReceiptsQuery,
    ReferenceQuery,
)
from gridclear.engine.model.errors import FieldError
from gridclear.engine.model.messages import EVENT_TYPES, encode, refusal
from gridclear.engine.model.times import from_us, iso
from gridclear.engine.model.topics import OPERATOR, PUBLIC

EVENTS_LOOKED_AT = 4096
RECEIPTS = 100
RECEIPTS_READ_BYTES = 2**22
REJECTIONS_PER_RECEIPT = 20
ROW_BYTES = 100  # what it costs to look at a bid or an event, as so many bytes


def answer_query(market: Market, journal: Journal, sender: str, query: AnyQuery) -> tuple[bytes, int]:
    try:
        answer, read_bytes = _answer(market, journal, sender, query)
    except FieldError as fault:
        return refusal(query.id, fault.field, str(fault)), 0
    return encode(answer), read_bytes


def _answer(market: Market, journal: Journal, sender: str, query: AnyQuery) -> tuple[QueryAnswer, int]:
    name = None if sender == OPERATOR else market.standing.participant(sender)
    seq = journal.head_seq
    match query:
        case ReferenceQuery():
            return reference_of(market.standing.terms.setup, name, query.id, seq), 0
        case HistoryQuery():
            return _past_events(journal, sender if query.own else PUBLIC, query, seq)
        case ReceiptsQuery():
            return _past_receipts(journal, sender, query, seq)
        case OpenBidsQuery() if name:
            rows, following, looked_at = own_bids_page(market, name, query.after)
            return OpenBids(rows, following, id=query.id, seq=seq), looked_at * ROW_BYTES
        case CreditQuery() if name:
            return _credit(market, name, query, seq), 0
    raise FieldError("type", query.__struct_config__.tag, "is for participants")


def _credit(market: Market, name: str, query: CreditQuery, seq: int) -> Credit:
    if (position := market.credit.position(name)) is None:
        return Credit(id=query.id, seq=seq)
    limit, open_bids, clearing, unbilled, owed = map(in_currency, (*position, position.owed))
    return Credit(limit, open_bids, clearing, unbilled, owed, round(limit - owed, 2), id=query.id, seq=seq)


def _past_events(journal: JournalReader, party: str, query: HistoryQuery, seq: int) -> tuple[PastEvents, int]:
    if unknown := [each for each in query.types if each not in EVENT_TYPES]:
        raise FieldError("types", unknown[0][:60], f"is not one of {', '.join(EVENT_TYPES)}")
    latest = journal.latest_event(party)
    start = after = latest if query.after is None else min(query.after, latest)
    events: list[msgspec.Raw] = []
    room = FETCH_BYTES
    for n, event_type, size in journal.event_sizes(party, start, EVENTS_LOOKED_AT):
        if not query.types or event_type in query.types:
            if events and (size > room or len(events) == PAGE_EVENTS):
                break
            events += map(msgspec.Raw, journal.payloads(party, None, n, n))
            room -= size
        after = n
    return PastEvents(events, after, latest, id=query.id, seq=seq), (after - start) * ROW_BYTES


def _past_receipts(
    journal: JournalReader, sender: str, query: ReceiptsQuery, seq: int
) -> tuple[PastReceipts, int]:
    receipts = []
    read_bytes = 0
    for record in journal.latest_messages(sender, query.after, RECEIPTS):
        verdict = verdict_of(record)
        shown = rejected_bids(record.body, verdict.rejected[:REJECTIONS_PER_RECEIPT])
        time = iso(from_us(record.time_us))
        receipts.append(
            PastReceipt(verdict.id, record.seq, time, verdict.accepted, len(verdict.rejected), shown)
        )
        if (read_bytes := read_bytes + len(record.body) + len(record.verdict)) >= RECEIPTS_READ_BYTES:
            break
    return PastReceipts(receipts[::-1], id=query.id, seq=seq), read_bytes
