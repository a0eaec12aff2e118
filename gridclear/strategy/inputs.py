"""The folders, costs and figures that a strategy is given."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from pathlib import Path

from msgspec.structs import replace

from engine.files.costs import read_cost_rows
from engine.files.problems import Problems
from engine.model.errors import InputError
from engine.model.frozen import MAX_PRICE
from gateways.strategies.sellers import Outlook, read_outlook
from replay.studies.costs import Costs, unmatched


def outlook_of(folder: Path, costs: Path | None = None, cap: float | None = None) -> Outlook:
    outlook = read_outlook(folder)
    if cap is not None:
        outlook = _capped(outlook, cap)
    if costs is None:
        return outlook
    table = _read_costs(costs, outlook)
    rules = replace(outlook.setup.rules, mechanism="pool")  # which keeps a sloped cost in one piece
    stated = (table.stated(rules, book.bids, raised=False) for book in outlook.books.values())
    rows = {(b.period, b.participant, b.id): b for bids in stated for b in bids if table.row_of(b)}
    return dataclasses.replace(outlook, costs=rows)


def positive(option: str, value: float) -> float:
    if not 0 < value <= MAX_PRICE:
        raise InputError(f"{option} {value:g} must be above zero, and at most {MAX_PRICE:,.0f}")
    return value


@dataclasses.dataclass(frozen=True)
class Fuel:
    price: float  # paid for each unit that is burnt
    value: float  # of each unit that is left at the end

    @property
    def cost_factor(self) -> float:
        return 1 + self.value / self.price


def fuels_of(entries: Sequence[str], outlook: Outlook) -> Mapping[str, Fuel]:
    fuels = {}
    for entry in entries:
        name, _, figures = entry.rpartition("=")
        try:
            price, value = map(float, figures.split(":"))
        except ValueError:
            price = value = math.nan
        if not (name and 1e-6 <= price <= MAX_PRICE and 0 <= value <= MAX_PRICE):
            raise InputError(
                f"--fuel {entry!r} must be NAME=PRICE:VALUE, with PRICE above 0 and VALUE 0 or more"
            )
        if name in fuels:
            raise InputError(f"--fuel names {name!r} twice")
        outlook.periods(participant=name)
        fuels[name] = Fuel(price, value)
    return fuels


def _capped(outlook: Outlook, cap: float) -> Outlook:
    rules = outlook.setup.rules
    if not max(0.0, rules.price_floor) < cap <= rules.price_cap:
        limits = f"above {max(0.0, rules.price_floor):g}, and at most the market's own, {rules.price_cap:g}"
        raise InputError(f"--cap {cap:g} must be {limits}")
    for bid in (bid for book in outlook.books.values() for bid in book.bids):
        if bid.price is not None and bid.price > cap:
            raise InputError(
                f"{outlook.folder}: bid {bid.id!r} of {bid.participant!r} is above --cap {cap:g}"
            )
    return dataclasses.replace(outlook, setup=replace(outlook.setup, rules=replace(rules, price_cap=cap)))


def _read_costs(path: Path, outlook: Outlook) -> Costs:
    """The monitor's file of costs, checked against a folder in place of a journal."""
    rows, problems = read_cost_rows(path, outlook.setup.rules), Problems()
    in_folder = (row for row in rows if row.period is None or row.period in outlook.books)
    for row in unmatched(in_folder, (book.bids for book in outlook.books.values())):
        problems.error(path, rows[row], f"covers no bid in {outlook.folder}")
    problems.raise_errors()
    return Costs(rows)
