"""What the engine is sent: any bytes in, typed items or named faults out."""

import re
from functools import cache
from typing import Annotated, Any, NamedTuple, TypeVar

import msgpack
import msgspec

from gridclear.engine.model.bids import EVERY_PERIOD, AnyBid, Bid, ContingencyBid, StandingBid
from gridclear.engine.model.delivery import CloseWindow, Delivered, DeliveryReport, Outage, Unit
from gridclear.engine.model.errors import FieldError
from gridclear.engine.model.frozen import Frozen, Name, Probability
from gridclear.engine.model.grid import Contingency
from gridclear.engine.model.items import (
    Cancel,
    CancelAll,
    CancelStanding,
    Close,
    ContingencyList,
    Fetch,
    Item,
)
from gridclear.engine.model.messages import VERSION
from gridclear.engine.model.revisions import Change
from gridclear.engine.model.rules import Limits, Rules
from gridclear.engine.model.times import EPOCH, parse_time

MAX_NESTING = 8
MAX_KEYS = 32
MAX_ID_LENGTH = 200

_ROW_TYPES = ("bids", "contingency_bids", "cancel")
_SHARED_TYPES = ("fetch", "page", "reference", "history", "receipts")
PARTICIPANT_TYPES = (*_ROW_TYPES, "cancel_all", "open_bids", "credit", *_SHARED_TYPES)
OPERATOR_TYPES = ("close", "contingencies", "outage", "delivery", "bill", "clock", *_SHARED_TYPES)
_RANGE_FIELDS = ("first_period", "last_period")

T = TypeVar("T")


class Request(NamedTuple):
    id: str | None
    items: list[Item | FieldError]
    fault: FieldError | None = None  # of the whole message, which then has no items


def read_request(payload: bytes, participant: str | None, rules: Rules) -> Request:
    """Decode a participant's message, or the operator's if `participant` is None. Never raises."""
    try:
        message = _unpack(payload, rules.limits)
        message_id, message_type = _read_header(message)
        if participant is None:
            return Request(message_id, [_operator_item(message_type, message)])
        return Request(message_id, _participant_items(message_type, message, participant, rules))
    except FieldError as fault:
        return Request(peek_id(payload), [], fault)


class _IdOnly(msgspec.Struct):
    id: Annotated[str, msgspec.Meta(min_length=1, max_length=MAX_ID_LENGTH)]


def peek_id(payload: bytes, is_json: bool = False) -> str | None:
    """The id of a message that is being refused, if it has one."""
    try:
        if is_json:
            return msgspec.json.decode(payload, type=_IdOnly).id
        return msgspec.msgpack.decode(payload, type=_IdOnly).id
    except (ValueError, msgspec.DecodeError, RecursionError):
        return None


def size_fault(payload: bytes, limits: Limits) -> FieldError | None:
    if len(payload) <= limits.message_bytes:
        return None
    return FieldError("message", None, f"has {len(payload)} bytes, over the limit of {limits.message_bytes}")


class _Repeated(NamedTuple):
    """Stands for a map that gave a key twice. MessagePack allows it, and readers disagree on its meaning."""

    key: object


def _to_map(pairs: list[tuple[object, object]]) -> object:
    fields = dict(pairs)
    if len(fields) == len(pairs):
        return fields
    keys = [key for key, _ in pairs]
    return _Repeated(next(key for key in keys if keys.count(key) > 1))


def _unpack(payload: bytes, limits: Limits) -> dict[str, Any]:
    if fault := size_fault(payload, limits):
        raise fault
    longest = max(limits.bids_per_message, 100_000)
    try:
        message = msgpack.unpackb(
            payload, object_pairs_hook=_to_map, timestamp=3, max_array_len=longest, max_map_len=MAX_KEYS
        )
    except msgpack.StackError:
        raise _too_deep() from None
    except (ValueError, OverflowError, TypeError) as error:
        reason = "is not valid MessagePack"
        if payload.startswith(b"{"):
            reason += ": JSON goes to the topics under json/, where the market has them"
        if "exceeds max_" in str(error):
            reason += f" within the limits of {limits.bids_per_message} bids and {MAX_KEYS} keys in a map"
        raise FieldError("message", None, reason) from None
    return _fields(message, "message")


def _too_deep() -> FieldError:
    return FieldError("message", None, f"is nested deeper than the limit of {MAX_NESTING}")


def _check_nesting(value: object) -> None:
    level = [value]
    for _ in range(MAX_NESTING + 1):
        nested = [v.values() if isinstance(v, dict) else v for v in level if isinstance(v, dict | list)]
        if not nested:
            return
        level = [inner for values in nested for inner in values]
    raise _too_deep()


def _fields(value: object, what: str) -> dict[str, Any]:
    if isinstance(value, _Repeated):
        raise FieldError(str(value.key)[:40], None, "is given twice")
    if not isinstance(value, dict):
        raise FieldError(what, None, "must be a map")
    return value


def _shown(value: object) -> object:
    """A value that is short and safe enough to quote in a receipt."""
    if isinstance(value, str | bytes):
        return value[:60]
    return value if isinstance(value, int | float) else None


def _read_header(message: dict[str, Any]) -> tuple[str, object]:
    version = message.pop("v", None)
    message_id = message.pop("id", None)
    if type(version) is not int or version != VERSION:
        raise FieldError("v", _shown(version), f"must be {VERSION}, the only version that this market speaks")
    if not isinstance(message_id, str) or not 0 < len(message_id) <= MAX_ID_LENGTH:
        raise FieldError("id", _shown(message_id), f"must be text of 1 to {MAX_ID_LENGTH} characters")
    return message_id, message.pop("type", None)


class _BidRows(Frozen, frozen=True):
    bids: list[Any]


def _participant_items(
    message_type: object, message: dict[str, Any], participant: str, rules: Rules
) -> list[Item | FieldError]:
    if message_type == "fetch":
        return [_convert(message, Fetch)]
    if message_type == "cancel_all" and rules.has(Change.CANCEL_ALL):
        return [_cancel_all(message)]
    if not isinstance(message_type, str) or message_type not in _ROW_TYPES:
        raise _unknown_type(message_type, PARTICIPANT_TYPES)
    rows = _convert(message, _BidRows).bids
    if len(rows) > (most := rules.limits.bids_per_message):
        raise FieldError("bids", None, f"has {len(rows)} bids, over the limit of {most}")
    may_stand = rules.has(Change.STANDING_BIDS)
    items: list[Item | FieldError] = []
    for row in rows:
        try:
            fields = _fields(row, "bid")
            read = _standing_row if may_stand and fields.get("period") == EVERY_PERIOD else _dated_row
            items.append(read(message_type, fields, participant))
        except FieldError as fault:
            items.append(fault.with_traceback(None))
    if any(isinstance(item, FieldError) for item in items):  # sound rows are flat, so they need no search
        _check_nesting(message)
    return items


def _dated_row(message_type: str, row: dict[str, Any], participant: str) -> Item:
    row = _with_period(row)
    return _convert(row, Cancel) if message_type == "cancel" else _bid(message_type, row, participant)


def _standing_row(message_type: str, row: dict[str, Any], participant: str) -> Item:
    if message_type == "cancel":
        return _convert({key: value for key, value in row.items() if key != "period"}, CancelStanding)
    first, last = (None if row.get(key) is None else parse_time(key, row[key]) for key in _RANGE_FIELDS)
    terms = {key: value for key, value in row.items() if key not in _RANGE_FIELDS}
    return StandingBid(_bid(message_type, terms | {"period": EPOCH}, participant), first, last)


def _bid(message_type: str, row: dict[str, Any], participant: str) -> AnyBid:
    if "participant" in row:
        raise FieldError("participant", None, "is not a field: the topic says who is bidding")
    row["participant"] = participant
    if message_type == "contingency_bids":
        return _convert(row, ContingencyBid)
    return _convert(row if "price" in row else row | {"price": None}, Bid)


def _cancel_all(message: dict[str, Any]) -> CancelAll:
    period = message.pop("period", None)
    _convert(message, Frozen)  # a misspelt `period` must not cancel everything
    if period is None:
        return CancelAll()
    return CancelAll("*" if period == EVERY_PERIOD else parse_time("period", period))


class _ContingencyRows(Frozen, frozen=True):
    contingencies: list[Any]


class ContingencyRow(Frozen, frozen=True):
    contingency: Name
    lines: str | tuple[Name, ...]
    probability: Probability


def _operator_item(message_type: object, message: dict[str, Any]) -> Item:
    if message_type == "close":
        return _convert(_with_period(message), Close)
    if message_type == "fetch":
        return _convert(message, Fetch)
    if message_type == "contingencies":
        rows = _convert(message, _ContingencyRows).contingencies
        return ContingencyList(tuple(_contingency(row) for row in rows))
    if message_type == "outage":
        return _outage(message)
    if message_type == "delivery":
        return _convert(_with_rows(_with_period(message), "deliveries", Delivered), DeliveryReport)
    if message_type == "bill":
        return _convert(_with_period(message), CloseWindow)
    raise _unknown_type(message_type, OPERATOR_TYPES)


def _unknown_type(message_type: object, known: tuple[str, ...]) -> FieldError:
    return FieldError("type", _shown(message_type), f"must be one of {', '.join(known)}")


def _outage(message: dict[str, Any]) -> Outage:
    if isinstance(message.get("lines"), str):
        message["lines"] = message["lines"].split("+")
    if message.get("period") is not None:
        _with_period(message)
    return _convert(_with_rows(message, "units", Unit), Outage)


def _with_rows(message: dict[str, Any], key: str, kind: type) -> dict[str, Any]:
    """Read a list's rows one by one, so that a fault names its own field."""
    if isinstance(message.get(key), list):
        message[key] = [_convert(_fields(row, key), kind) for row in message[key]]
    return message


def _contingency(value: object) -> Contingency:
    row = _convert(_fields(value, "contingency"), ContingencyRow)
    lines = tuple(row.lines.split("+")) if isinstance(row.lines, str) else row.lines
    return Contingency(row.contingency, lines, row.probability)


def _with_period(row: dict[str, Any]) -> dict[str, Any]:
    if "period" not in row:
        raise FieldError("period", None, "is missing")
    row["period"] = parse_time("period", row["period"])
    return row


def _convert(row: dict[str, Any], kind: type[T]) -> T:
    try:
        return msgspec.convert(row, kind)
    except msgspec.ValidationError as error:
        raise _name_fault(row, kind, str(error)) from None


@cache
def _wire_fields(kind: type) -> dict[str, msgspec.structs.FieldInfo]:
    return {field.encode_name: field for field in msgspec.structs.fields(kind)}


def _name_fault(row: dict[str, Any], kind: type, complaint: str) -> FieldError:
    """Find the field at fault ourselves: the journal keeps its name, which a library may reword."""
    fields = _wire_fields(kind)
    for key in row:
        if key in _RANGE_FIELDS and kind in (Bid, ContingencyBid):
            return FieldError(key, None, f"belongs on a standing bid, whose period is {EVERY_PERIOD!r}")
        if key not in fields:
            return FieldError(str(key)[:40], None, "is not a known field")
    for name, field in fields.items():
        if name not in row:
            if field.required:
                return FieldError(name, None, "is missing")
            continue
        try:
            msgspec.convert(row[name], field.type)
        except msgspec.ValidationError as error:
            choices = [c for c in getattr(field.type, "__args__", ()) if isinstance(c, str)]
            expected = f"expected one of {', '.join(choices)}" if choices else re.sub("`", "", str(error))
            return FieldError(
                name, _shown(row[name]), f"is not valid: {expected[0].lower()}{expected[1:100]}"
            )
    return FieldError("message", None, complaint[:100])
