"""A power system as a market folder: a pool, or a market that is secured against outages."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path

from msgspec import Struct
from msgspec.structs import replace

from gridclear.engine.files.import_terms import ImportTerms
from gridclear.engine.files.power_system import PowerSystem
from gridclear.engine.files.problems import refusal
from gridclear.engine.files.secure_market import ListedOutages, secure_market
from gridclear.engine.files.system_bids import load_bids, plant_bids
from gridclear.engine.files.writing import Imported, Setting, write_market
from gridclear.engine.model.bids import Bid
from gridclear.engine.model.frozen import MAX_PRICE
from gridclear.engine.model.rules import Rules

_OWN_BIDS = "for your own bids on this grid, replace bids.csv, and name the buses as buses.csv does"
_OF_THESE_BIDS = "units.csv and contingency_bids.csv belong to the imported bids: replace or delete them too"


def write_system(
    system: PowerSystem, out: Path, terms: ImportTerms, listed: ListedOutages | None = None
) -> Imported:
    grid, notes = system.grid, system.notes
    is_pool = terms.mechanism == "pool"
    left_out = "voltages, resistances and emergency ratings" if is_pool else "voltages and losses"
    notes.add(f"reactive power, {left_out} are left out of this DC market")
    plants = plant_bids(system, can_fail=not is_pool)
    loads = list(load_bids(system))
    taken = "may be taken" if terms.mechanism == "traced" else "must be taken"
    for bid in loads:
        notes.count(f"negative loads are offers at no cost that {taken}", bid.participant, bid.side == "sell")
    settings: dict[str, Setting] = {"name": system.path.resolve().stem, "mechanism": terms.mechanism}
    if system.period_minutes != 60:
        settings["period_minutes"] = system.period_minutes
    settings |= _price_range(system.path, plants, terms.load_price or 0.0)
    settings["network.base_mva"] = grid.base_mva
    if grid.reference_bus is not None:
        settings["network.reference_bus"] = grid.reference_bus
    tables: Mapping[str, Sequence[Struct]]
    if is_pool:
        lines = [replace(line, resistance_pu=0.0, emergency_limit_mw=None) for line in grid.lines]
        tables = {"lines": lines, "bids": plants + loads}
    else:
        own_settings, tables = secure_market(system, plants, loads, terms, listed)
        settings |= own_settings
    notes.add(_OWN_BIDS if is_pool else f"{_OWN_BIDS}. {_OF_THESE_BIDS}")
    return write_market(out, settings, {"buses": grid.buses, **tables}, list(notes))


def _price_range(path: Path, bids: list[Bid], load_price: float) -> dict[str, Setting]:
    """The settings that let these prices in, where the defaults do not."""
    prices = [(bid.price or 0.0) + bid.slope * mw for bid in bids for mw in (0, bid.quantity_mw)]
    prices.append(load_price)
    if not all(abs(price) <= MAX_PRICE for price in prices):
        raise refusal(path, None, f"a generator's cost gives a price beyond ±{MAX_PRICE:,.0f}")
    defaults = Rules("defaults")
    settings: dict[str, Setting] = {}
    if min(prices) < defaults.price_floor:
        settings["price_floor"] = math.floor(min(prices))
    if max(prices) > defaults.price_cap:
        settings["price_cap"] = math.ceil(max(prices))
    return settings
