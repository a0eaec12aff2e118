"""The whole horizon as one mixed-integer program."""

import math
from collections.abc import Sequence
from datetime import datetime

from gridclear.engine.auctions.commitment.bids import BidRow, Block, HorizonBids
from gridclear.engine.auctions.commitment.model import BlockPart, HorizonModel, Stack, Sum
from gridclear.engine.auctions.commitment.units import add_unit
from gridclear.engine.grid.network import network_of
from gridclear.engine.model.grid import Grid
from gridclear.engine.model.revisions import Change
from gridclear.engine.model.rules import Rules
from gridclear.engine.model.setup import grid_in


def formulate(rules: Rules, grid: Grid, periods: Sequence[datetime], bids: HorizonBids) -> HorizonModel:
    reserves = {reserve.period: reserve.quantity_mw for reserve in rules.commitment.reserves}
    model = HorizonModel(rules.period_hours, reserve_mw=[reserves.get(period, 0.0) for period in periods])
    held = [add_unit(model, unit) for unit in bids.units]
    for period, needed_mw in enumerate(model.reserve_mw):
        if needed_mw:
            short = model.reserve_short[period] = model.program.column(reserve_penalty(rules))
            model.program.row([(short, 1.0), *(term for unit in held for term in unit[period])], needed_mw)
    _add_blocks(model, bids.blocks)
    _add_steps(model, bids.steps)
    _add_balances(model, rules, grid, periods, bids)
    return model


def reserve_penalty(rules: Rules) -> float:
    return max(rules.price_cap, 0.0) / 2


def _add_blocks(model: HorizonModel, blocks: Sequence[Block]) -> None:
    program = model.program
    groups: dict[tuple[str, str], Sum] = {}
    for block in blocks:
        hourly = math.fsum(row.cost_at(row.least_mw) + row.bid.fixed_cost for row in block.rows)
        on = program.binary(hourly + block.start_cost / model.period_hours)
        stacks = [Stack([row], on, [model.add_room(row, on)] if row.room_mw else []) for row in block.rows]
        for column in (column for stack in stacks for column in stack.columns):
            program.row([(column, 1.0), (on, -program.upper[column])], upper=0.0)
        model.blocks.append(BlockPart(block, on, stacks, range(on, len(program.cost))))
        model.choices.append(on)
        for group in block.groups:
            groups.setdefault(group, []).append((on, 1.0))
    for members in groups.values():
        program.row(members, upper=1.0)


def _add_steps(model: HorizonModel, steps: Sequence[BidRow]) -> None:
    """Flat steps equal in period, bus, side and price are one column, which fills in journal order."""
    equal: dict[tuple[float, ...], list[BidRow]] = {}
    for row in steps:
        key = (row.period, row.bus, row.sign, row.price, row.place if row.slope else -1)
        equal.setdefault(key, []).append(row)
    for rows in equal.values():
        column = model.add_room(rows[0], None)
        model.program.upper[column] = math.fsum(row.room_mw for row in rows)
        model.program.offset += math.fsum(row.cost_at(row.least_mw) for row in rows)
        model.steps.append(Stack(rows, None, [column]))


def _add_balances(
    model: HorizonModel, rules: Rules, grid: Grid, periods: Sequence[datetime], bids: HorizonBids
) -> None:
    injections: list[list[Sum]] = [[[] for _ in grid.buses] for _ in periods]
    demand_mw = [[0.0 for _ in grid.buses] for _ in periods]
    for row in bids.fixed_demand:
        demand_mw[row.period][row.bus] += row.most_mw
    for period, bus in dict.fromkeys((row.period, row.bus) for row in bids.fixed_demand):
        column = model.unserved[period, bus] = model.program.column(
            rules.price_cap, 0, demand_mw[period][bus]
        )
        injections[period][bus].append((column, 1.0))
    for row in bids.steps:
        demand_mw[row.period][row.bus] -= row.sign * row.least_mw
    for stack in model.stacks:
        row = stack.rows[0]
        injections[row.period][row.bus] += [(column, row.sign * mw) for column, mw in stack.output]
    for time, at_buses, demands_mw in zip(periods, injections, demand_mw, strict=True):
        _add_flows(model, rules, grid_in(rules, grid, time), at_buses)
        balances = zip(at_buses, demands_mw, strict=True)
        model.balances.append([model.program.row(terms, mw, mw) for terms, mw in balances])


def _add_flows(model: HorizonModel, rules: Rules, grid: Grid, injections: list[Sum]) -> None:
    """A line with a reactance obeys its ends' angles. One without carries whatever is scheduled."""
    program = model.program
    index = {bus.name: place for place, bus in enumerate(grid.buses)}
    ends = dict.fromkeys(bus for x in grid.lines if x.reactance_pu for bus in (x.from_bus, x.to_bus))
    angles = {bus: program.column(0.0, -math.inf) for bus in ends}  # in radians times base MVA
    if rules.has(Change.REFERENCE_ANGLE):  # or else all the angles can drift, until HiGHS loses them
        for reference in network_of(grid).factor.references.tolist():
            if (bus := grid.buses[reference].name) in angles:
                program.fix(angles[bus], 0.0)
    flows = [program.column(0.0, *line.flow_range_mw) for line in grid.lines]
    for line, flow in zip(grid.lines, flows, strict=True):
        injections[index[line.from_bus]].append((flow, -1.0))
        injections[index[line.to_bus]].append((flow, 1.0))
        if line.reactance_pu:
            shift = grid.base_mva * math.radians(line.phase_shift_deg)
            drop = [(angles[line.from_bus], 1.0), (angles[line.to_bus], -1.0), (flow, -line.reactance_pu)]
            program.row(drop, shift, shift)
    model.flows.append(flows)
