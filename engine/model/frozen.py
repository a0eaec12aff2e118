"""The base of all market data, and the bounds on its values."""

from typing import Annotated

from msgspec import Meta, Struct

Name = Annotated[str, Meta(min_length=1, max_length=200)]
Probability = Annotated[float, Meta(ge=0, le=1)]

# Bounds that keep every amount exact to the cent in a double, and shut out NaN and infinity.
MAX_PRICE = 1e7
MAX_MW = 1e7
MAX_COST = 1e10
Price = Annotated[float, Meta(ge=-MAX_PRICE, le=MAX_PRICE)]


class Frozen(Struct, frozen=True, forbid_unknown_fields=True):
    """Base of all market data: immutable, and an unknown field is an error."""
