"""A pandapower network as a market. What its optimal power flow would dispatch bids, and the rest is load."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from gridclear.engine.files.grid_formats import require_format
from gridclear.engine.files.import_terms import ImportTerms
from gridclear.engine.files.libraries import reading_with
from gridclear.engine.files.matpower_lines import dc_line_losses
from gridclear.engine.files.pandapower_grid import net_grid
from gridclear.engine.files.pandapower_json import load_net
from gridclear.engine.files.power_system import UNDATED_NOTE, CostCurve, Load, Notes, Plant, PowerSystem
from gridclear.engine.files.problems import refusal
from gridclear.engine.files.system_market import write_system
from gridclear.engine.files.writing import Imported

# pandapower counts what the last two take as positive.
_SIGNS = {"ext_grid": 1, "gen": 1, "sgen": 1, "storage": -1, "load": -1}
_EMPTY = ("None", "nan", "<NA>")
_ALWAYS_PLANTS = ("ext_grid", "gen")

Element = tuple[str, int]  # its table and its index


def import_pandapower(source: Path, out: Path, terms: ImportTerms) -> Imported:
    require_format(source, "pandapower")
    notes = Notes()
    notes.add(UNDATED_NOTE)
    with reading_with("pandapower", source):
        net = load_net(source, notes)
        rows = _take_plants(net, notes)
        found = net_grid(source, net, terms.carried_dc_lines, notes)
        costs = _costs(source, net, notes)
        loads = [Load(f"load-{bus}", bus, mw) for bus, mw in found.load_mw.items()]
        loads += dc_line_losses(source, found.dc_lines, notes)
        plants = list(_plants(rows, found.bus_of, costs, notes))
    system = PowerSystem(source, found.grid, _with_limits(plants, loads, notes), loads, notes)
    return write_system(system, out, terms)


def _take_plants(net: Any, notes: Notes) -> dict[Element, dict[str, Any]]:
    """Their rows, less empty cells. They are switched off, so that pandapower sums the rest as load."""
    taken = {}
    for kind in _SIGNS:
        table = net[kind]
        for index, cells in table.to_dict("index").items():
            row = {key: cell for key, cell in cells.items() if str(cell) not in _EMPTY}
            if not row["in_service"]:
                notes.count("generators and loads out of service are left out", (kind, index))
            elif kind in _ALWAYS_PLANTS:
                taken[kind, index] = row
            elif row.get("controllable"):
                taken[kind, index] = row
                table.loc[index, "in_service"] = False
            elif kind != "load":
                notes.count(
                    "sgens and storage that are not controllable count in their bus's load", (kind, index)
                )
    return taken


def _plants(
    rows: dict[Element, dict[str, Any]], bus_of: dict[int, str], costs: dict[Element, CostCurve], notes: Notes
) -> Iterator[Plant]:
    for (kind, index), row in rows.items():
        if row["bus"] not in bus_of:
            continue
        name = f"{'demand' if kind == 'load' else kind}-{index}"  # `load-` goes before a bus
        least_mw = row.get("min_p_mw", -math.inf if kind in ("ext_grid", "storage") else 0.0)
        most_mw = row.get("max_p_mw", math.inf)
        if kind == "gen" and not row.get("controllable", True) and not row.get("slack"):
            notes.count("generators that are not controllable are held at their p_mw", name)
            least_mw = most_mw = row["p_mw"] * row.get("scaling", 1.0)
        if _SIGNS[kind] < 0:
            least_mw, most_mw = 0.0 - most_mw, 0.0 - least_mw
        notes.count("storage bids like any plant, with no limit on its energy", name, kind == "storage")
        notes.count("plants with no cost bid a price of 0", name, (kind, index) not in costs)
        yield Plant(name, bus_of[row["bus"]], least_mw, most_mw, costs.get((kind, index), CostCurve(0)))


def _with_limits(plants: list[Plant], loads: list[Load], notes: Notes) -> list[Plant]:
    """One with no limit gets the most that all the others could ask of it."""
    taken_mw = [load.mw for load in loads] + [-plant.min_mw for plant in plants]
    given_mw = [-load.mw for load in loads] + [plant.min_mw for plant in plants]
    most_mw, surplus_mw = (
        math.ceil(sum(mw for mw in own if 0 < mw < math.inf)) for own in (taken_mw, given_mw)
    )
    limited = []
    for plant in plants:
        if plant.max_mw == math.inf:
            notes.count("plants with no limit on output may serve all of the load", plant.name)
            plant = plant._replace(max_mw=max(float(most_mw), plant.min_mw))
        if plant.min_mw == -math.inf:
            notes.count("plants with no limit on intake may take all output that must run", plant.name)
            plant = plant._replace(min_mw=min(0.0 - surplus_mw, plant.max_mw))
        limited.append(plant)
    return limited


def _costs(path: Path, net: Any, notes: Notes) -> dict[Element, CostCurve]:
    """As money for MW of output."""
    costs: dict[Element, CostCurve] = {}
    for row in (*net.poly_cost.itertuples(), *net.pwl_cost[net.pwl_cost.power_type == "p"].itertuples()):
        element = row.et, int(row.element)
        if (sign := _SIGNS.get(row.et)) is None:
            notes.count(f"costs of a {row.et} are left out", element)
        elif element in costs:
            raise refusal(path, None, f"{row.et}-{element[1]} has two costs: keep one")
        elif hasattr(row, "points"):
            points = sorted((sign * mw, cost) for mw, cost in _points(path, row))
            costs[element] = CostCurve(0, points=tuple(points))
        else:
            costs[element] = CostCurve(
                0, coefficients=(row.cp0_eur, sign * row.cp1_eur_per_mw, row.cp2_eur_per_mw2)
            )
    return costs


def _points(path: Path, row: Any) -> list[tuple[float, float]]:
    """From stretches of (from MW, to MW, price). The first price also holds from zero."""
    first_mw, _, first_price = row.points[0]
    points = [(first_mw, first_mw * first_price)]
    for start_mw, end_mw, price in row.points:
        if start_mw != points[-1][0] or end_mw < start_mw:
            raise refusal(path, None, f"{row.et}-{row.element}: each stretch of a cost must follow the last")
        points.append((end_mw, points[-1][1] + (end_mw - start_mw) * price))
    return points
