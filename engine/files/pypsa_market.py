"""A PyPSA network as a market, with a period for each snapshot."""

import math
from collections.abc import Iterator
from datetime import UTC, date, datetime, timedelta
from itertools import pairwise
from pathlib import Path
from typing import Any

from gridclear.engine.files.grid_formats import require_format
from gridclear.engine.files.import_terms import ImportTerms
from gridclear.engine.files.libraries import reading_with
from gridclear.engine.files.matpower_lines import dc_line_losses
from gridclear.engine.files.power_system import UNDATED, CostCurve, Load, Notes, Plant, PowerSystem
from gridclear.engine.files.problems import refusal
from gridclear.engine.files.pypsa_grid import (
    GRID_ATTRIBUTES,
    active,
    bus_name,
    capacity,
    load_network,
    network_grid,
    note_unused,
)
from gridclear.engine.files.system_market import write_system
from gridclear.engine.files.writing import Imported

_SERIES = ("p_min_pu", "p_max_pu", "p_set", "marginal_cost", "marginal_cost_quadratic")
_ATTRIBUTES = GRID_ATTRIBUTES | {
    "generators": ("bus", "p_nom", "sign", *_SERIES),
    "loads": ("bus", "sign", "p_set"),
}
_LEFT_OUT = ("storage_units", "stores", "processes", "global_constraints")
_MOST_BIDS = 2_000_000  # about what one table may hold
_MOST_MINUTES = 1440

Periods = dict[int, datetime]  # by the snapshot's place


def import_pypsa(source: Path, out: Path, terms: ImportTerms, day: date | None = None) -> Imported:
    require_format(source, "pypsa")
    notes = Notes()
    with reading_with("PyPSA", source):
        network = load_network(source, notes)
        periods, minutes = _periods(source, network, day, notes)
        grid, dc_lines = network_grid(source, network, terms.carried_dc_lines, notes)
        plants = list(_plants(source, network, periods, notes))
        loads = [*_loads(network, periods, notes), *dc_line_losses(source, dc_lines, notes)]
        note_unused(network, _ATTRIBUTES, notes)
        for kind in _LEFT_OUT:
            for name in network.c[kind].static.index:
                notes.count(f"{kind} are left out", name)
    return write_system(PowerSystem(source, grid, plants, loads, notes, minutes), out, terms)


def _periods(path: Path, network: Any, day: date | None, notes: Notes) -> tuple[Periods, int]:
    """And the minutes that each lasts."""
    snapshots = network.snapshots
    if hasattr(snapshots, "to_pydatetime"):
        starts = [
            each.replace(tzinfo=each.tzinfo or UTC).astimezone(UTC) for each in snapshots.to_pydatetime()
        ]
        notes.add("snapshots are the starts of periods, in UTC")
    else:
        starts = [UNDATED + timedelta(hours=place) for place in range(len(snapshots))]
        notes.add(f"snapshots have no dates, so they are the hours from {UNDATED:%Y-%m-%d %H:%M} UTC")
    gaps = ((later - earlier) // timedelta(minutes=1) for earlier, later in pairwise(sorted(starts)))
    minutes = min(_MOST_MINUTES, min(gaps, default=60))
    if ((network.snapshot_weightings.objective * 60 - minutes).abs() > 1e-6).any():
        notes.add(f"snapshot weightings are left out: each period lasts {minutes} minutes")
    periods = {place: start for place, start in enumerate(starts) if day in (None, start.date())}
    if not periods:
        raise refusal(path, None, f"has no snapshot on {day}, only from {min(starts):%F} to {max(starts):%F}")
    if (bids := len(periods) * (len(network.c.generators.static) + len(network.c.loads.static))) > _MOST_BIDS:
        raise refusal(path, None, f"would give {bids:,} bids, too many for one folder: choose a --day")
    return periods, minutes


def _series(network: Any, kind: str, attribute: str, periods: Periods) -> dict[str, list[float]]:
    values = network.get_switchable_as_dense(network.c[kind].name, attribute)
    return dict(values.iloc[list(periods)].to_dict("list"))


def _plants(path: Path, network: Any, periods: Periods, notes: Notes) -> Iterator[Plant]:
    curves = network.c.generators.piecewise.get("marginal_cost")
    if curves is not None and not curves.empty:
        raise refusal(
            path, None, "has piecewise marginal costs, which are not read: give each step a generator"
        )
    table = active(network, "generators", notes)
    rating_mw = capacity(network, table, "p_nom", notes)
    series = [_series(network, "generators", attribute, periods) for attribute in _SERIES]
    for name, row in table.to_dict("index").items():
        sign, nominal_mw = row["sign"], float(rating_mw[name])
        for period, least, most, set_mw, linear, quadratic in zip(
            periods.values(), *(each[name] for each in series), strict=True
        ):
            if row["committable"] and least > 0:
                notes.count("committable generators may run from zero", name)
                least = 0.0
            ends_mw = [nominal_mw * share if share else 0.0 for share in (least, most)]
            if not math.isnan(set_mw):
                notes.count("generators are held at their p_set, as in PyPSA's optimisation", name)
                ends_mw = [set_mw, set_mw]
            least_mw, most_mw = (sign * mw + 0.0 for mw in (ends_mw if sign > 0 else reversed(ends_mw)))
            cost = CostCurve(0, coefficients=(0.0, linear / sign, quadratic / sign**2))
            yield Plant(f"gen-{name}", bus_name(row["bus"]), least_mw, most_mw, cost, period=period)


def _loads(network: Any, periods: Periods, notes: Notes) -> Iterator[Load]:
    set_mw = _series(network, "loads", "p_set", periods)
    for row in active(network, "loads", notes).itertuples():
        for period, mw in zip(periods.values(), set_mw[row.Index], strict=True):
            yield Load(f"load-{row.Index}", bus_name(row.bus), -row.sign * mw, period)
    for row in active(network, "shunt_impedances", notes).itertuples():
        notes.count("shunt conductances count as load", row.Index, row.g_pu)
        for period in periods.values():
            yield Load(f"shunt-{row.Index}", bus_name(row.bus), -row.sign * row.g_pu, period)
