"""A call's rows as messages that fit the market's limits, and their receipts as one."""

import secrets
from collections.abc import Iterable, Iterator, Mapping, Sequence

from msgspec.structs import replace

from gridclear.engine.model.errors import InputError
from gridclear.engine.model.messages import VERSION, Receipt, Rejection, encode
from gridclear.engine.model.rules import Limits
from gridclear.gateways.outbox import Letter

Row = Mapping[str, object]

HEADER_BYTES = 100


def letter(party: str, message_id: str, message_type: str, fields: Row) -> Letter:
    return Letter(
        party, message_id, _encoded({"v": VERSION, "type": message_type, "id": message_id, **fields})
    )


def _encoded(fields: Row) -> bytes:
    try:
        return encode(fields)
    except (OverflowError, UnicodeError, TypeError) as error:
        raise InputError(f"{fields!a:.200} cannot be sent: {error}") from None


def new_letter(party: str, message_type: str, fields: Row) -> Letter:
    return letter(party, secrets.token_hex(12), message_type, fields)


def batches(rows: Iterable[Row], limits: Mapping[str, int]) -> Iterator[list[Row]]:
    """The rows in order. One that is too large by itself goes alone, and so is refused alone."""
    most_rows = limits.get("bids_per_message", Limits().bids_per_message)
    most_bytes = limits.get("message_bytes", Limits().message_bytes) - HEADER_BYTES
    batch: list[Row] = []
    size = 0
    for row in rows:
        row_size = len(_encoded(row))
        if batch and (len(batch) == most_rows or size + row_size > most_bytes):
            yield batch
            batch, size = [], 0
        batch.append(row)
        size += row_size
    yield batch


def joined(receipts: Sequence[Receipt], row_counts: Sequence[int]) -> Receipt:
    """Each `index` counts through the whole call, and a refused message rejects each of its own rows."""
    if len(receipts) == 1:
        return receipts[0]
    rejected: list[Rejection] = []
    first = 0
    for receipt, count in zip(receipts, row_counts, strict=True):
        for rejection in receipt.rejected:
            indexes = range(count) if rejection.index is None else [rejection.index]
            rejected += [replace(rejection, index=first + index) for index in indexes]
        first += count
    last = max(receipts, key=lambda receipt: receipt.seq or 0)
    return Receipt(last.id, last.seq, sum(receipt.accepted for receipt in receipts), rejected)
