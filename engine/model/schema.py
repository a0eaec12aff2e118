"""A JSON Schema of every message, made from the types that the engine reads and writes."""

from collections.abc import Iterable
from datetime import datetime
from typing import Annotated, Any, Literal, get_args

import msgspec
from msgspec import Meta, Struct, structs

from gridclear.engine.model.answers import ANSWER_TYPES
from gridclear.engine.model.asides import Aside
from gridclear.engine.model.bids import Bid, ContingencyBid
from gridclear.engine.model.delivery import CloseWindow, DeliveryReport, Outage
from gridclear.engine.model.frozen import MAX_MW, Frozen, Name, Probability
from gridclear.engine.model.items import Cancel, Close, Fetch
from gridclear.engine.model.messages import SENT_TYPES, Busy, Receipt
from gridclear.engine.model.requests import ContingencyRow
from gridclear.engine.model.viewing import Look, Seen

_Field = tuple[str, Any] | tuple[str, Any, Any]  # its key, its type, and any default

_Time = Annotated[datetime, Meta(tz=True)]
_Period = Annotated[
    str,
    Meta(pattern=r"^(\*|\d{4}.+)$", description="An ISO 8601 time with its zone, or * for a standing bid."),
]
_Mw = Annotated[float, Meta(ge=0, le=MAX_MW)]
# The ranges that hold in every market. The engine's own types are wider, so that its checks can say more.
_NARROWED: dict[object, Any] = {datetime: _Time, str: Name, str | None: Name | None}
_NARROWED_KEYS: dict[str, Any] = {"quantity": _Mw, "min_quantity": _Mw, "availability": Probability | None}
_RANGE: list[_Field] = [("first_period", _Time | None, None), ("last_period", _Time | None, None)]


def protocol_schema() -> dict[str, Any]:
    """A bid's other ranges depend on its market, and a receipt says what it broke."""
    requests = [*_participant_requests(), *_operator_requests(), *get_args(Aside), Look]
    sent = [Busy if kind is Receipt else kind for kind in (*SENT_TYPES, *ANSWER_TYPES, Seen)]
    references, definitions = msgspec.json.schema_components([*requests, *sent])
    definitions["Busy"]["properties"]["retry"]["default"] = False  # so that it describes every receipt
    definitions["Busy"] |= {"title": "Receipt", "description": Receipt.__doc__}
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": "The messages of gridclear, protocol 1",
        "anyOf": [{"$ref": "#/$defs/ToEngine"}, {"$ref": "#/$defs/FromEngine"}],
        "$defs": {
            "ToEngine": {"anyOf": list(references[: len(requests)])},
            "FromEngine": {"anyOf": list(references[len(requests) :])},
            **definitions,
        },
    }


def _participant_requests() -> Iterable[type]:
    own = ("participant", "period")
    bid = [("period", _Period), *_fields(Bid, *own, "price"), ("price", float | None, None), *_RANGE]
    rows = {
        "bids": _struct("BidRow", bid),
        "contingency_bids": _struct(
            "ContingencyBidRow", [("period", _Period), *_fields(ContingencyBid, *own), *_RANGE]
        ),
        "cancel": _struct("CancelRow", [("period", _Period), *_fields(Cancel, *own)]),
    }
    for message_type, row in rows.items():
        yield _request(message_type, [("bids", list[row])])  # type: ignore[valid-type]
    yield _request("cancel_all", [("period", _Period | None, None)])
    yield _request("fetch", _fields(Fetch))


def _operator_requests() -> Iterable[type]:
    yield _request("close", _fields(Close))
    yield _request("contingencies", [("contingencies", list[ContingencyRow])])
    yield _request("outage", [("lines", str | tuple[Name, ...], ()), *_fields(Outage, "lines")])
    yield _request("delivery", _fields(DeliveryReport))
    yield _request("bill", _fields(CloseWindow))


def _fields(kind: type[Struct], *left_out: str) -> list[_Field]:
    fields = (field for field in structs.fields(kind) if field.encode_name not in left_out)
    typed = ((f, _NARROWED_KEYS.get(f.encode_name) or _NARROWED.get(f.type, f.type)) for f in fields)
    return [
        (f.encode_name, as_type) if f.required else (f.encode_name, as_type, f.default)
        for f, as_type in typed
    ]


def _struct(name: str, fields: list[_Field], **options: Any) -> type:
    return msgspec.defstruct(name, fields, bases=(Frozen,), frozen=True, kw_only=True, **options)


def _request(message_type: str, fields: list[_Field]) -> type:
    name = message_type.title().replace("_", "") + "Request"
    return _struct(name, [("v", Literal[1]), ("id", Name), *fields], tag_field="type", tag=message_type)
