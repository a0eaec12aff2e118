"""JSON at the edge, and the schema of every message."""

import base64
import json
import re

import jsonschema
import msgpack
import msgspec
import pytest

from gridclear.engine.model.bids import Bid, ContingencyBid
from gridclear.engine.model.errors import FieldError
from gridclear.engine.model.json_mirror import from_json
from gridclear.engine.model.mechanisms import design_of
from gridclear.engine.model.parts import split
from gridclear.engine.model.requests import OPERATOR_TYPES, PARTICIPANT_TYPES, read_request
from gridclear.engine.model.rules import Rules
from gridclear.engine.model.schema import protocol_schema
from tests.conftest import ROOT
from tests.market.builders import bid
from tests.mechanisms.markets import MECHANISMS

SCHEMA = protocol_schema()
PROTOCOL = (ROOT / "docs/protocol.md").read_text()


def validator(direction):
    return jsonschema.Draft202012Validator({"$ref": f"#/$defs/{direction}", "$defs": SCHEMA["$defs"]})


def test_the_same_content_is_the_same_message_however_it_is_written():
    message = {"v": 1, "type": "bids", "id": "é", "bids": [bid(price=0.1)]}
    texts = [
        json.dumps(message).encode(),
        json.dumps(message, indent=2, ensure_ascii=False).encode("utf-8-sig"),
    ]
    assert {from_json(text) for text in texts} == {msgpack.packb(message)}


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (b'{"id": "a",}', "not valid JSON.*column 1[12]"),
        (b"", "not valid JSON"),
        (b"\xff\x00\xfe", "not valid JSON"),
        (b'{"price": NaN}', "NaN is not a number"),
        (b'{"bids": [{"price": 1, "price": 2}]}', "price is given twice"),
        (b'{"\\ud800": 1, "\\ud800": 2}', "is given twice"),
        (b'{"id": "\\ud800"}', "not valid JSON"),
        (b'{"price": 1%b}' % (b"0" * 30), "not valid JSON"),
        (b"[" * 100_000, "not valid JSON"),
        (b'{"type": "page"}', "use fetch"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_bad_json_is_refused_with_its_cause(text, said):
    with pytest.raises(FieldError, match=said) as raised:
        from_json(text)
    assert msgspec.msgpack.encode(str(raised.value))


def test_a_large_message_goes_as_parts_of_its_text():
    event = {"type": "steps", "n": 7, "seq": 9, "bid": ["é" * 100] * 1000}
    parts = [json.loads(part) for part in split(msgpack.packb(event), 100_000, as_json=True)]
    assert len(parts) > 1 and {part["n"] for part in parts} == {7}
    assert json.loads(b"".join(base64.b64decode(part["data"]) for part in parts)) == event


def test_the_published_schema_is_current_and_has_every_request():
    assert json.loads((ROOT / "docs/schema.json").read_text()) == json.loads(json.dumps(SCHEMA))
    jsonschema.Draft202012Validator.check_schema(SCHEMA)
    requests = (SCHEMA["$defs"][each["$ref"].split("/")[-1]] for each in SCHEMA["$defs"]["ToEngine"]["anyOf"])
    types = {each["properties"]["type"]["enum"][0] for each in requests}
    assert types == {*PARTICIPANT_TYPES, *OPERATOR_TYPES, "look"}


def test_the_manuals_messages_fit_the_schema():
    text = PROTOCOL + (ROOT / "docs/outages.md").read_text()
    messages = [json.loads(line) for line in re.findall(r'^\{"v": 1.*', text, re.M) if "(bytes)" not in line]
    assert len(messages) > 15
    for message in messages:
        assert validator("ToEngine").is_valid(message) or validator("FromEngine").is_valid(message), message


@pytest.mark.parametrize(
    "change", [{"side": "sale"}, {"quantity": "1"}, {"prise": 1}, {"participant": "bob"}, {"period": "x"}]
)
def test_the_schema_refuses_the_shapes_that_the_engine_does(change):
    message = {"v": 1, "type": "bids", "id": "a", "bids": [bid() | change]}
    assert isinstance(read_request(msgpack.packb(message), "ann", Rules("test")).items[0], FieldError)
    assert not validator("ToEngine").is_valid(message)


def test_the_protocol_page_lists_every_bid_field_with_the_mechanisms_that_use_it():
    section = PROTOCOL[PROTOCOL.index("### A bid's fields") : PROTOCOL.index("## Receipts")]
    users, named = {}, set()
    for fields, used_by in re.findall(r"^\| (.*`.*?) \| .* \| (.*) \|$", section, re.M):
        listed = set(re.findall(r"`(\w+)`", used_by))
        named = set(MECHANISMS) - listed if used_by.startswith("All") else listed or named
        users |= dict.fromkeys(re.findall(r"`(\w+)`", fields), named)
    for field in msgspec.structs.fields(Bid)[2:]:
        designs = {name: design_of(Rules("test", name)) for name in MECHANISMS}
        takers = {
            name for name, design in designs.items() if field.required or field.name in design.bid_fields
        }
        assert users[field.encode_name] == takers, field.name
    assert all(f"`{field.encode_name}`" in section for field in msgspec.structs.fields(ContingencyBid))


@pytest.mark.parametrize("change", [{"quantity": -1}, {"availability": 2}, {"bid": ""}])
def test_the_schema_has_the_ranges_that_hold_in_every_market(change):
    assert not validator("ToEngine").is_valid({"v": 1, "type": "bids", "id": "a", "bids": [bid() | change]})
