"""A bid's refusal, as the owner of a folder needs it. A live receipt may tell only of its sender's own."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from gridclear.engine.files.grid_formats import grid_files
from gridclear.engine.files.problems import first_few
from gridclear.engine.files.settings_text import quoted
from gridclear.engine.files.table import find_table
from gridclear.engine.model.bids import AnyBid
from gridclear.engine.model.errors import FieldError
from gridclear.engine.model.grid import Grid
from gridclear.engine.model.mechanisms import design_of
from gridclear.engine.model.names import slug
from gridclear.engine.model.register import side_of
from gridclear.engine.model.rules import Rules
from gridclear.engine.model.setup import Setup

NOT_A_BUS = "is not a bus of this grid"


@dataclass(frozen=True)
class BusNaming:
    """How the buses of another program's file are named here."""

    rule: str = ""
    instead: Mapping[str, str] = field(default_factory=dict)  # advice, by what else that file calls a bus

    def advice_for(self, bus: str) -> str:
        return self.instead.get(bus, self.rule)


def has_no_grid(setup: Setup) -> bool:
    return setup.grid.buses == Grid().buses


def ways_to_use_a_case(folder: Path, rules: Rules) -> list[str]:
    """One for each grid file that lies in the folder."""
    paths = grid_files(folder) if _takes_a_case(rules) else ()
    return [f"set file = {quoted(path.name)} under [network] in market.toml" for path in paths]


def _takes_a_case(rules: Rules) -> bool:
    return "network.file" in design_of(rules).settings


@dataclass
class Advice:
    folder: Path
    setup: Setup
    naming: BusNaming

    @cached_property
    def on_buses(self) -> str:
        """Why a bus may be unknown. Empty where the folder's own table lists them."""
        if not has_no_grid(self.setup):
            return self.naming.rule
        if ways := ways_to_use_a_case(self.folder, self.setup.rules):
            return f"this market has no grid: {ways[0]}"
        or_a_case = ", or name a case file under [network] in market.toml" * _takes_a_case(self.setup.rules)
        return (
            f"this market has no grid: add buses.csv and lines.csv{or_a_case}. For one bus, drop the column"
        )

    def reworded(self, fault: FieldError, bid: AnyBid) -> FieldError:
        if fault.reason == NOT_A_BUS and has_no_grid(self.setup):
            return FieldError(fault.field, fault.value, f"names a bus, but {self.on_buses}")
        if fault.reason == NOT_A_BUS and self.on_buses:
            why = self.naming.advice_for(str(fault.value))
            return FieldError(fault.field, fault.value, f"{NOT_A_BUS}: {why}")
        if fault.field == "unit" and "sender's registered" in fault.reason:
            return self._unregistered(bid)
        return fault

    def _unregistered(self, bid: AnyBid) -> FieldError:
        """A sheet with no ids has made-up ones, so the id is not shown."""
        side = side_of(bid)
        kind = "units" if side == "sell" else "sites"
        if not (own := self._owned.get((slug(bid.participant), side))):
            fix = f"add its units there, or delete {self._register} to run with no register"
            reason = f"owns no unit that sells in {self._register}: {fix}"
            return FieldError("participant", bid.participant, reason)
        theirs = f"one of the registered {kind} of {bid.participant!r} in {self._register}: {first_few(own)}"
        return FieldError(
            "unit", bid.unit, f"is needed, to name {theirs}" if bid.unit is None else f"is not {theirs}"
        )

    @cached_property
    def _register(self) -> str:
        path = find_table(self.folder, "units")
        return path.name if path else "the register"

    @cached_property
    def _owned(self) -> dict[tuple[str, str], list[str]]:
        owned: dict[tuple[str, str], list[str]] = {}
        for unit in self.setup.units:
            owned.setdefault((slug(unit.participant), unit.side), []).append(unit.name)
        return owned
