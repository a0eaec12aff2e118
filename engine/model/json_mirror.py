"""JSON is translated at the edge, so the market and its journal know MessagePack alone."""

import json
from typing import NoReturn

import msgpack
import msgspec

from gridclear.engine.model.errors import FieldError


def from_json(payload: bytes) -> bytes:
    """A request as MessagePack. The same content gives the same bytes, however it was spaced."""
    try:
        # The standard reader, as it alone can tell of a repeated key.
        message = json.loads(payload, object_pairs_hook=_without_repeats, parse_constant=_refuse_constant)
        packed: bytes = msgpack.packb(message)
    except FieldError:
        raise
    except (ValueError, OverflowError, RecursionError) as error:
        raise FieldError("message", None, f"is not valid JSON: {error!s:.200}") from None
    if isinstance(message, dict) and message.get("type") == "page":
        raise FieldError("type", "page", "counts bytes of MessagePack: in JSON, use fetch")
    return packed


def to_json(payload: bytes) -> bytes:
    """One line of text. Bytes become base64."""
    return msgspec.json.encode(msgspec.msgpack.decode(payload))


def _without_repeats(pairs: list[tuple[str, object]]) -> dict[str, object]:
    fields: dict[str, object] = {}
    for key, value in pairs:
        if key in fields:
            raise FieldError(ascii(key[:40])[1:-1], None, "is given twice")
        fields[key] = value
    return fields


def _refuse_constant(word: str) -> NoReturn:
    raise ValueError(f"{word} is not a number")
