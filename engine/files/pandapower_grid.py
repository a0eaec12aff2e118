"""The DC grid of a pandapower network. pandapower works out the per-unit values, and follows the switches."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gridclear.engine.files.bid_advice import BusNaming
from gridclear.engine.files.grid_checks import CarriedDcLines
from gridclear.engine.files.libraries import reading_with
from gridclear.engine.files.matpower import REFERENCE
from gridclear.engine.files.matpower_lines import Branch, DcLine, carried_only, checked_lines
from gridclear.engine.files.pandapower_json import load_net
from gridclear.engine.files.power_system import Notes
from gridclear.engine.files.problems import refusal
from gridclear.engine.model.errors import FieldError
from gridclear.engine.model.grid import Bus, Grid

_BASE_MVA = Grid().base_mva
_WINDINGS = ("hv", "mv", "lv")
_BUS_COLUMNS = ("bus", "from_bus", "to_bus", "hv_bus", "mv_bus", "lv_bus")


@dataclass(frozen=True)
class NetGrid:
    grid: Grid
    bus_of: dict[int, str]  # the grid's name for each of the network's buses that is in it
    load_mw: dict[str, float]  # by bus: the net of all that pandapower does not dispatch
    dc_lines: dict[str, DcLine]


def read_pandapower_grid(path: Path, carried: CarriedDcLines, notes: Notes) -> tuple[Grid, BusNaming]:
    with reading_with("pandapower", path):
        net = load_net(path, notes)
        found = net_grid(path, net, carried, notes)
        instead = _buses_to_use(net, found.bus_of)
        buses = set(found.bus_of.values())
        for index, name in net.bus.name.items():
            misleads = str(name) in buses and str(name) != found.bus_of.get(index)
            notes.count("buses go by their index, though these have another's as their name", index, misleads)
    for name, link in found.dc_lines.items():
        notes.count("fixed losses of DC lines are left out, like the loads", name, link.fixed_loss_mw)
    return found.grid, BusNaming(f"the buses of {path.name} go by their index in net.bus", instead)


def _buses_to_use(net: Any, bus_of: dict[int, str]) -> dict[str, str]:
    """Advice for each index that is no bus of the grid, and for each name that only one bus has."""
    named: dict[str, set[str]] = {}
    for index, name in net.bus.name.dropna().items():
        if index in bus_of:
            named.setdefault(str(name).strip(), set()).add(bus_of[index])
    advice = {
        name: f"buses go by their index, so use {min(own)}" for name, own in named.items() if len(own) == 1
    }
    for index in net.bus.index.tolist():
        if index not in bus_of:
            advice[str(index)] = "it is out of service, or has no branch"
        elif (bus := bus_of[index]) != str(index):
            advice[str(index)] = f"a closed switch joins it to bus {bus}, so use {bus}"
    return advice


def net_grid(path: Path, net: Any, carried: CarriedDcLines, notes: Notes) -> NetGrid:
    from pandapower.converter.pypower import to_ppc

    _check_buses(path, net)
    _rate_branches(net, notes)
    case = to_ppc(net, init="flat", mode="pf", check_connectivity=False)
    lookups = net._pd2ppc_lookups  # nothing public says which row is which element
    rows = case["bus"].real.tolist()  # number, type, load, -, shunt
    names: dict[int, str] = {}
    bus_of = {}
    for index in sorted(net.bus.index.tolist()):
        number = int(lookups["bus"][index])
        if net.bus.in_service[index] and number < len(rows):
            notes.count("buses that closed switches join go by their lowest index", index, number in names)
            bus_of[index] = names.setdefault(number, str(index))
        else:
            notes.count("buses out of service or with no branch are left out, with all that is there", index)
    if not names:
        raise refusal(path, None, "has no bus in service")
    kept = iter(case["branch"].real.tolist())
    in_service = zip(_branch_names(net), case["internal"]["branch_is"], strict=True)
    branches = {name: next(kept) if is_in else None for name, is_in in in_service}
    for name, row in branches.items():
        if row and name.startswith("trafo3w"):  # each winding has an end at the star point
            star_name, _, winding = name.rpartition("-")
            names[int(row[winding == "hv"])] = star_name
    dc_lines = carried_only(dict(_dc_lines(net, bus_of, notes)), carried, notes)
    links = dict(_branches(branches, names, _BASE_MVA / net.sn_mva, notes)) | dc_lines
    buses = {name: Bus(name) for name in names.values()}
    reference = next((name for number, name in names.items() if rows[number][1] == REFERENCE), None)
    grid = Grid(tuple(buses.values()), checked_lines(path, links, buses, _BASE_MVA), _BASE_MVA, reference)
    load_mw = {name: round(rows[number][2] + rows[number][4], 9) for number, name in names.items()}
    return NetGrid(grid, bus_of, load_mw, dc_lines)


def _check_buses(path: Path, net: Any) -> None:
    """pandapower would take an unknown bus for the last one."""
    for kind, table in net.items():
        for column in (column for column in _BUS_COLUMNS if column in getattr(table, "columns", ())):
            for index, bus in table[column][~table[column].isin(net.bus.index)].items():
                raise refusal(path, None, FieldError(f"{kind}-{index}: {column}", bus, "is not a bus"))


def _rate_branches(net: Any, notes: Notes) -> None:
    for kind in ("line", "trafo", "trafo3w"):
        stated = net[kind].reindex(columns=["max_loading_percent"]).max_loading_percent.astype(float)
        for index in stated.index[stated.isna()]:
            notes.count("branches with no max_loading_percent may carry their full rating", (kind, index))
        net[kind]["max_loading_percent"] = stated.fillna(100.0)


def _branch_names(net: Any) -> Iterator[str]:
    """In the order of the rows that pandapower made."""
    for kind in net._pd2ppc_lookups["branch"]:
        indices = net.switch.index[net._impedance_bb_switches] if kind == "switch" else net[kind].index
        for end in [f"-{winding}" for winding in _WINDINGS] if kind == "trafo3w" else [""]:
            yield from (f"{kind}-{index}{end}" for index in indices)


def _branches(
    rows: dict[str, list[float] | None], buses: dict[int, str], to_base: float, notes: Notes
) -> Iterator[tuple[str, Branch]]:
    for name, row in rows.items():
        if name.startswith("xward"):  # it leads to a source of reactive power alone
            continue
        if row is None or row[0] not in buses or row[1] not in buses:
            notes.count("branches out of service or switched open are left out", name)
        elif row[0] == row[1]:
            notes.count("branches that closed switches bypass are left out", name)
        else:
            start, end, r, x, _, rate_mw, _, _, tap, shift_deg, *_ = row
            from_bus, to_bus = buses[int(start)], buses[int(end)]
            rate_mw = 0.0 if math.isnan(rate_mw) else round(rate_mw, 9)
            branch = Branch(0, from_bus, to_bus, r * to_base, x * to_base, rate_mw)
            yield name, branch._replace(tap=tap, shift_deg=shift_deg)


def _dc_lines(net: Any, bus_of: dict[int, str], notes: Notes) -> Iterator[tuple[str, DcLine]]:
    for row in net.dcline.itertuples():
        if not row.in_service or row.from_bus not in bus_of or row.to_bus not in bus_of:
            notes.count("DC lines out of service are left out", row.Index)
            continue
        notes.count("DC lines run only the way of their p_mw, up to max_p_mw or else p_mw", row.Index)
        start, end = (row.from_bus, row.to_bus) if row.p_mw >= 0 else (row.to_bus, row.from_bus)
        most_mw = abs(row.p_mw) if math.isnan(row.max_p_mw) else row.max_p_mw
        losses = row.loss_mw, row.loss_percent / 100
        yield f"dc-{row.Index}", DcLine(0, bus_of[start], bus_of[end], True, 0.0, 0.0, most_mw, *losses)
