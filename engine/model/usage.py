"""Refuses the fields that a market's mechanism does not use."""

from collections.abc import Collection, Iterator
from operator import attrgetter

from msgspec import Struct, structs

from gridclear.engine.model.errors import FieldError


def not_used(mechanism: str) -> str:
    return f"is not used by the {mechanism} mechanism"


class UnusedFields:
    """The optional fields of one kind of record that must stay at their defaults."""

    def __init__(self, kind: type[Struct], used: Collection[str], mechanism: str) -> None:
        self._fields = [f for f in structs.fields(kind) if not f.required and f.name not in used]
        self._reason = not_used(mechanism)
        # Intake checks every bid, so all the fields are compared at once.
        self._values = attrgetter("__class__", "__class__", *(field.name for field in self._fields))
        self._defaults = (kind, kind, *(field.default for field in self._fields))

    def faults(self, record: Struct) -> Iterator[FieldError]:
        for field in self._fields:
            if (value := getattr(record, field.name)) != field.default:
                column = field.encode_name.removesuffix("_mw").removesuffix("_pu").removesuffix("_deg")
                yield FieldError(column, value if isinstance(value, str | float) else None, self._reason)

    def check(self, record: Struct) -> None:
        if self._values(record) != self._defaults:
            for fault in self.faults(record):
                raise fault
