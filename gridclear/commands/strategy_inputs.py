"""The folders, costs and figures that a strategy is given."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from pathlib import Path

from msgspec.structs import replace

from gridclear.commands.check import print_warnings
from gridclear.engine.files.costs import read_cost_rows
from gridclear.engine.files.problems import Problems
from gridclear.engine.model.errors import InputError
from gridclear.engine.model.frozen import MAX_PRICE
from gridclear.gateways.strategies.sellers import Fuel, MarketForecast, read_forecast
from gridclear.replay.studies.costs import Costs, unmatched


def forecast_of(folder: Path, costs: Path | None = None, cap: float | None = None) -> MarketForecast:
    forecast = read_forecast(folder)
    if cap is not None:
        forecast = _capped(forecast, cap)
    if costs is None:
        return forecast
    table = _read_costs(costs, forecast)
    rules = replace(forecast.setup.rules, mechanism="pool")  # which keeps a sloped cost in one piece
    stated = (table.stated(rules, book.bids, raised=False) for book in forecast.books.values())
    rows = {(b.period, b.participant, b.id): b for bids in stated for b in bids if table.row_of(b)}
    return dataclasses.replace(forecast, costs=rows)


def positive(option: str, value: float) -> float:
    if not 0 < value <= MAX_PRICE:
        raise InputError(f"{option} {value:g} must be above zero, and at most {MAX_PRICE:,.0f}")
    return value


def fuels_of(entries: Sequence[str], forecast: MarketForecast) -> Mapping[str, Fuel]:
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
        forecast.periods(participant=name)
        fuels[name] = Fuel(price, value)
    return fuels


def _capped(forecast: MarketForecast, cap: float) -> MarketForecast:
    rules = forecast.setup.rules
    if not max(0.0, rules.price_floor) < cap <= rules.price_cap:
        limits = f"above {max(0.0, rules.price_floor):g}, and at most the market's own, {rules.price_cap:g}"
        raise InputError(f"--cap {cap:g} must be {limits}")
    for bid in (bid for book in forecast.books.values() for bid in book.bids):
        if bid.price is not None and bid.price > cap:
            raise InputError(
                f"{forecast.folder}: bid {bid.id!r} of {bid.participant!r} is above --cap {cap:g}"
            )
    return dataclasses.replace(forecast, setup=replace(forecast.setup, rules=replace(rules, price_cap=cap)))


def _read_costs(path: Path, forecast: MarketForecast) -> Costs:
    """The monitor's file of costs, checked against a folder in place of a journal."""
    rows = read_cost_rows(path, forecast.setup.rules, print_warnings)
    problems = Problems()
    in_folder = (row for row in rows if row.period is None or row.period in forecast.books)
    for row in unmatched(in_folder, (book.bids for book in forecast.books.values())):
        problems.error(path, rows[row], f"covers no bid in {forecast.folder}")
    problems.raise_errors()
    return Costs(rows)
