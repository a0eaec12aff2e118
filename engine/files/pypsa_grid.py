"""A PyPSA network, from a folder of CSV files or from netCDF, and its DC grid."""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from msgspec.structs import replace

from gridclear.engine.files.grid_checks import CarriedDcLines
from gridclear.engine.files.libraries import reading_with
from gridclear.engine.files.matpower_lines import Branch, DcLine, carried_only, checked_lines
from gridclear.engine.files.power_system import Notes
from gridclear.engine.files.problems import refusal
from gridclear.engine.files.records import whole_name
from gridclear.engine.files.table import keyword
from gridclear.engine.model.errors import FieldError
from gridclear.engine.model.grid import Bus, Grid

_BASE_MVA = Grid().base_mva  # PyPSA's own is 1
_OTHER_FILES = ("network", "snapshots", "investment_periods")
_RATED = ("bus0", "bus1", "x", "r", "s_nom", "s_max_pu", "num_parallel", "length", "v_ang_max")
GRID_ATTRIBUTES = {
    "buses": ("v_nom", "x", "y"),
    "lines": _RATED,
    "transformers": (*_RATED, "model", "tap_ratio", "tap_side", "tap_position", "phase_shift"),
    "links": ("bus0", "bus1", "p_nom", "p_min_pu", "p_max_pu", "efficiency", "length"),
}
# What every component is read for, its labels, and what only an AC power flow needs.
_NO_BEARING = r"active|\w+_extendable|carrier|type|control|unit|location|b|g|q_set|v_nom|v_mag_pu\w+"


def read_pypsa_grid(path: Path, carried: CarriedDcLines, notes: Notes) -> Grid:
    with reading_with("PyPSA", path):
        network = load_network(path, notes)
        note_unused(network, GRID_ATTRIBUTES, notes)
        return network_grid(path, network, carried, notes)[0]


def load_network(path: Path, notes: Notes) -> Any:
    import pypsa

    # Or it would ask the internet for its latest release.
    with pypsa.option_context("general.allow_network_requests", False):
        try:
            network = pypsa.Network(path)
        except UnicodeDecodeError:
            raise refusal(
                path, None, "holds a file that is not UTF-8, which PyPSA needs: save it so"
            ) from None
    if network.has_scenarios or network.has_periods:
        raise refusal(path, None, "has scenarios or investment periods: export one of them by itself")
    if network.c.buses.static.empty:
        raise refusal(path, None, "names no bus")
    for kind in (*GRID_ATTRIBUTES, "generators", "loads", "shunt_impedances"):
        for fault in _table_faults(network.c[kind], network.c.buses.static.index):
            raise refusal(path, None, f"{kind}: {fault}")
    stems = {*network.components.keys(), *_OTHER_FILES}  # a series is KIND-ATTRIBUTE.csv
    if unread := sorted(each.name for each in path.glob("*.csv") if each.stem.partition("-")[0] not in stems):
        notes.add(f"these files are not PyPSA's, and are left out: {', '.join(unread)}")
    network.calculate_dependent_values()
    return network


def _table_faults(component: Any, buses: Any) -> Iterator[FieldError]:
    """PyPSA keeps a column that it does not know, and takes the default for the one that was meant."""
    table, known = component.static, component.defaults.index
    for column in table.columns:
        meant = keyword(column)
        if column == "name":
            yield FieldError("column", column, "must come first")
        elif column not in known and meant in known and meant not in ("name", "carrier", "type"):
            yield FieldError("column", column, f"must be spelt {meant!r}")
    for column in table.columns.intersection(["bus", "bus0", "bus1"]):
        for name, bus in table[column][~table[column].isin(buses)].items():
            if bus:
                yield FieldError(f"{name!r} has {column}", bus, "which is not a bus")
            else:
                yield FieldError(
                    f"{name!r}", None, f"has no {column}: PyPSA needs commas, and the header first"
                )


def note_unused(network: Any, used: Mapping[str, tuple[str, ...]], notes: Notes) -> None:
    """Names each input that is set and not used, and each column that PyPSA does not know either."""
    for kind, attributes in used.items():
        component = network.c[kind]
        table, defaults = component.static, component.defaults
        unused = []
        for name in table.columns:
            if name in attributes or re.fullmatch(_NO_BEARING, name):
                continue
            if name not in defaults.index:
                unused += [name] * (not table.empty)
            elif defaults.status[name].startswith("Input"):
                is_set = table[name].notna() & (table[name] != defaults.default[name])
                varies = name in component.dynamic and not component.dynamic[name].empty
                unused += [name] * bool(is_set.any() or varies)
        unused += [f"piecewise {name}" for name, curves in component.piecewise.items() if not curves.empty]
        if unused:
            notes.add(f"these attributes of {kind} are left out: {', '.join(unused)}")


def active(network: Any, kind: str, notes: Notes) -> Any:
    table = network.c[kind].static
    for name in table.index[~table.active]:
        notes.count(f"{kind} that are not active are left out", name)
    return table[table.active]


def capacity(network: Any, table: Any, column: str, notes: Notes) -> Any:
    """What was built, if the network has been optimised. A market builds nothing."""
    is_extendable = table[f"{column}_extendable"]
    source = f"{column}_opt" if _is_optimised(network) else column
    for name in table.index[is_extendable]:
        notes.count(f"extendable components are fixed at their {source}", name)
    return table[column].mask(is_extendable, table[source])


def _is_optimised(network: Any) -> bool:
    return bool(network.c.generators.static.p_nom_opt.any())


def bus_name(name: str) -> str:
    """As the folder's tables will read it."""
    return whole_name(name.strip())


def network_grid(
    path: Path, network: Any, carried: CarriedDcLines, notes: Notes
) -> tuple[Grid, dict[str, DcLine]]:
    table = network.c.buses.static
    buses = {bus_name(name): Bus(bus_name(name)) for name in table.index}
    if len(buses) < len(table):
        raise refusal(path, None, "has two buses whose names differ only by spaces or by .0: rename one")
    for name in table.index[~table.carrier.isin(["AC", "DC"])]:
        notes.count("buses of carriers other than AC and DC trade as if they were electric", name)
    links: dict[str, Branch | DcLine] = {}
    closed = set()
    for name, branch, is_closed in _branches(network, notes):
        links[name] = branch
        closed |= {name} if is_closed else set()
    dc_lines = carried_only(dict(_links(network, notes)), carried, notes)
    lines = checked_lines(path, links | dc_lines, buses, _BASE_MVA)
    lines = tuple(
        replace(each, limit_mw=0.0, reverse_limit_mw=None) if each.name in closed else each for each in lines
    )
    return Grid(tuple(buses.values()), lines, _BASE_MVA), dc_lines


def _steady(network: Any, kind: str, attribute: str, choice: str, notes: Notes) -> Any:
    """One value for each component, as a grid is the same in every period."""
    series = network.get_switchable_as_dense(network.c[kind].name, attribute)
    for name in series.columns[series.nunique() > 1]:
        notes.count(f"{kind} whose {attribute} varies have its {choice}", name)
    return series.agg(choice)


def _branches(network: Any, notes: Notes) -> Iterator[tuple[str, Branch, bool]]:
    """Each with whether it may carry nothing, which a `Branch` cannot say."""
    carrier = network.c.buses.static.carrier
    for kind, prefix in (("lines", "line"), ("transformers", "trafo")):
        table = active(network, kind, notes)
        rating_mw = capacity(network, table, "s_nom", notes)
        share = _steady(network, kind, "s_max_pu", "min", notes)
        shift_deg = _steady(network, kind, "phase_shift", "mean", notes) if kind == "transformers" else {}
        for name, row in table.to_dict("index").items():
            # In a DC network, flows divide by resistance.
            impedance = row["r_pu_eff"] if carrier[row["bus0"]] == "DC" else row["x_pu_eff"]
            is_unrated = not rating_mw[name] and not (row["s_nom_extendable"] and _is_optimised(network))
            notes.count("branches whose s_nom is 0 have no limit", (kind, name), is_unrated)
            limit_mw = float(rating_mw[name] * share[name])
            ends = bus_name(row["bus0"]), bus_name(row["bus1"])
            branch = Branch(0, *ends, row["r_pu_eff"] * _BASE_MVA, impedance * _BASE_MVA, limit_mw)
            branch = branch._replace(
                shift_deg=float(shift_deg.get(name, 0.0)),
                min_angle_deg=-row["v_ang_max"],
                max_angle_deg=row["v_ang_max"],
            )
            yield f"{prefix}-{name}", branch, not limit_mw and not is_unrated


def _links(network: Any, notes: Notes) -> Iterator[tuple[str, DcLine]]:
    table = active(network, "links", notes)
    rating_mw = capacity(network, table, "p_nom", notes)
    least = _steady(network, "links", "p_min_pu", "max", notes)
    most = _steady(network, "links", "p_max_pu", "min", notes)
    efficiency = _steady(network, "links", "efficiency", "mean", notes)
    for name, row in table.to_dict("index").items():
        if (
            any(row[f"bus{port}"] for port in network.c.links.additional_ports)
            or not 0 < efficiency[name] <= 1
        ):
            notes.count("links with a third bus, or an efficiency outside 0 to 1, are left out", name)
            continue
        least_mw, most_mw = (
            float(rating_mw[name] * share[name]) if share[name] else 0.0 for share in (least, most)
        )
        least_mw = min(least_mw, 0.0) if row["committable"] else least_mw
        ends = bus_name(row["bus0"]), bus_name(row["bus1"])
        loss = round(1 - float(efficiency[name]), 12)
        yield f"dc-{name}", DcLine(0, *ends, True, 0.0, least_mw, most_mw, 0.0, loss)
