"""What a market needs to know, and a power system's file does not say."""

from dataclasses import dataclass
from typing import Literal

from gridclear.engine.files.grid_checks import CarriedDcLines, carried_dc_lines
from gridclear.engine.model.errors import InputError
from gridclear.engine.model.frozen import MAX_PRICE
from gridclear.engine.model.rules import Rules


@dataclass(frozen=True)
class ImportTerms:
    """Each field is an option of `gridclear import`. None: not given."""

    mechanism: Literal["pool", "joint", "traced"] = "pool"
    line_outage: float | None = None  # the probability that a line is out in a period
    unit_outage: float | None = None
    load_price: float | None = None  # what a MWh of load is worth
    hold_price: float | None = None  # per MW of reserve, and hour

    @property
    def carried_dc_lines(self) -> CarriedDcLines:
        return carried_dc_lines(Rules("draft", self.mechanism))

    def __post_init__(self) -> None:
        secured = ("joint", "traced")
        probability = "must be a probability from 0 to 1, such as 0.0001"
        price = f"must be a price from 0 to {MAX_PRICE:,.0f}"
        for option, value, mechanisms, most, reason in (
            ("--line-outage", self.line_outage, secured, 1, probability),
            ("--unit-outage", self.unit_outage, secured, 1, probability),
            ("--load-price", self.load_price, secured, MAX_PRICE, price),
            ("--hold-price", self.hold_price, ("joint",), MAX_PRICE, price),
        ):
            if value is not None and self.mechanism not in mechanisms:
                raise InputError(f"{option} needs --mechanism {' or '.join(mechanisms)}")
            if value is not None and not 0 <= value <= most:
                raise InputError(f"{option} {value:g} {reason}")
        if self.load_price == 0:
            raise InputError("--load-price must be above zero, or no load is worth serving")
