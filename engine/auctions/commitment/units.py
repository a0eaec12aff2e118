"""One unit's columns and rows: its curves and states, its starts, and its ramps."""

import math

from gridclear.engine.auctions.commitment.bids import ScheduledUnit, StateCurve
from gridclear.engine.auctions.commitment.model import (
    HorizonModel,
    Mode,
    Stack,
    Sum,
    UnitPart,
    UnitRule,
    scaled,
)


def add_unit(model: HorizonModel, unit: ScheduledUnit) -> list[Sum]:
    """Returns the spinning reserve that it holds, by period."""
    first = len(model.program.cost)
    builder = _Builder(model, unit)
    builder.build()
    builder.part.columns = range(first, len(model.program.cost))
    model.units.append(builder.part)
    return builder.reserve


class _Builder:
    def __init__(self, model: HorizonModel, unit: ScheduledUnit) -> None:
        self._model = model
        self._program = model.program
        self._unit = unit
        self._terms = unit.terms
        self._periods = range(len(unit.curves))
        self._linked = unit.links_periods
        self._starts = [self._program.binary() for _ in self._periods if self._linked]
        self._stops = [self._program.binary() for _ in self._periods if self._linked]
        self.part = UnitPart(unit, [], [[] for _ in self._periods], self._starts, self._stops)
        self.reserve: list[Sum] = [[] for _ in self._periods]

    def build(self) -> None:
        for period, curves in enumerate(self._unit.curves):
            self.part.modes.append([self._mode(period, curve) for curve in curves])
        for period in self._periods:
            self._choose_state(period)
            self._limit_output(period)
            if self._linked:
                self._link(period)
                self._charge_start(period)
                if period or not self._terms.released:
                    self._ramp(period)

    def _mode(self, period: int, curve: StateCurve) -> Mode:
        cost = curve.fixed_cost + math.fsum(row.cost_at(row.least_mw) for row in curve.rows)
        states = len(self._unit.curves[period])
        if curve.least_mw or curve.fixed_cost or self._linked or states > 1:
            on = self._program.binary(cost)
            if curve.least_mw or curve.fixed_cost:
                self._model.choices.append(on)
        else:  # to be on costs nothing and forces nothing
            on = self._program.column(0.0, 1.0, 1.0)
        return Mode(curve, on, Stack(curve.rows, on, self._fill(period, curve, on)))

    def _fill(self, period: int, curve: StateCurve, on: int) -> list[int]:
        """Rising prices fill in order by themselves. Where the price falls, a binary enforces it."""
        program, columns, gate = self._program, [], on
        run: list[int] = []
        reached_mw, last_price = curve.least_mw, -math.inf
        for row in (row for row in curve.rows if row.room_mw):
            if row.price_at(row.least_mw) < last_price - 1e-9:
                gate = program.binary()
                self._model.choices.append(gate)
                for column in run:
                    program.row([(column, 1.0), (gate, -program.upper[column])], lower=0.0)
                run = []
            column = self._model.add_room(row, gate)
            limit = [(column, 1.0), (gate, -row.room_mw)]
            for withheld in self._withheld(period, reached_mw, row.room_mw) if gate == on else [[]]:
                program.row(limit + withheld, upper=0.0)
            run.append(column)
            columns.append(column)
            reached_mw = reached_mw + row.room_mw
            last_price = row.price_at(row.most_mw)
        return columns

    def _withheld(self, period: int, from_mw: float, room_mw: float) -> list[Sum]:
        """What a start, or a stop just after, puts out of reach of a row. It only tightens the relaxation."""
        if not self._terms.limits_output or len(self._unit.curves[period]) > 1:
            return [[]]

        def beyond(limit_mw: float) -> float:
            return min(max(from_mw + room_mw - limit_mw, 0.0), room_mw)

        return self._edges(period, beyond(self._terms.start_limit_mw), beyond(self._terms.stop_limit_mw))

    def _edges(self, period: int, at_start_mw: float, at_stop_mw: float) -> list[Sum]:
        start = [(self._starts[period], at_start_mw)]
        if period + 1 not in self._periods:
            return [start]
        stop = [(self._stops[period + 1], at_stop_mw)]
        return [start + stop] if self._terms.min_up > 1 else [start, stop]

    def _choose_state(self, period: int) -> None:
        on = self.part.on(period)
        curves = self._unit.curves[period]
        if len(on) > 1:
            self._program.row(on, upper=1.0)
        held = period < self._terms.held_periods
        if held and self._terms.initial_mw is None:
            self._program.row(on, upper=0.0)
        elif held and curves:
            self._must_run(period, "is held on by min_up_hours")
        if self._unit.must_run[period]:
            self._must_run(period, "must run")

    def _must_run(self, period: int, why: str) -> None:
        least_mw = min(curve.least_mw for curve in self._unit.curves[period]) or 1.0
        cause = f"{why}, but its other terms keep it off, {{}} short"
        self._unit_rule(period, scaled(self.part.on(period), -least_mw), -least_mw, cause)

    def _limit_output(self, period: int) -> None:
        """Output and reserve together stay within its size, and within its start and stop limits."""
        modes, terms = self.part.modes[period], self._terms
        if modes and self._unit.named and self._model.reserve_mw[period]:
            self.reserve[period] = [(self._program.column(), 1.0)]
        elif not (modes and terms.limits_output):
            return
        used = self.part.output(period) + self.reserve[period]
        if len(modes) == 1 and terms.limits_output:
            most_mw = modes[0].curve.most_mw
            lost = (max(most_mw - terms.start_limit_mw, 0.0), max(most_mw - terms.stop_limit_mw, 0.0))
            for edge in self._edges(period, *lost):
                self._program.row([*used, (modes[0].on, -most_mw), *edge], upper=0.0)
            return
        self._program.row(used + [(mode.on, -mode.curve.most_mw) for mode in modes], upper=0.0)
        if terms.limits_output:
            most_mw = self._most_mw(period)
            lost = (max(most_mw - terms.start_limit_mw, 0.0), max(most_mw - terms.stop_limit_mw, 0.0))
            for edge in self._edges(period, *lost):
                self._program.row(used + scaled(self.part.on(period), -most_mw) + edge, upper=0.0)

    def _link(self, period: int) -> None:
        program, terms, on = self._program, self._terms, self.part.on(period)
        change = [*on, (self._starts[period], -1.0), (self._stops[period], 1.0)]
        was_on = float(terms.initial_mw is not None and period == 0)
        program.row(change + (scaled(self.part.on(period - 1), -1.0) if period else []), was_on, was_on)
        starts = self._starts[max(period - terms.min_up + 1, 0) : period + 1]
        program.row([(start, 1.0) for start in starts] + scaled(on, -1.0), upper=0.0)
        stops = self._stops[max(period - terms.min_down + 1, 0) : period + 1]
        program.row([(stop, 1.0) for stop in stops] + on, upper=1.0)

    def _charge_start(self, period: int) -> None:
        program = self._program
        terms = self._terms
        modes = self.part.modes[period]
        start = self._starts[period]
        hours = self._model.period_hours
        charged = self.part.start_columns[period]
        earlier = self.part.modes[period - 1] if period else []
        if not period and modes and terms.initial_state:
            state, cost = terms.initial_state
            had = {mode.curve.state: mode.curve.start_cost for mode in modes}.get(state, cost)
            charged.append(program.column(1 / hours))
            program.row(
                [(charged[-1], 1.0), *((mode.on, -mode.curve.start_cost) for mode in modes)], lower=-had
            )
        elif len(modes) == 1 and [mode.curve.state for mode in earlier] in ([], [modes[0].curve.state]):
            program.cost[start] = modes[0].curve.start_cost / hours
            charged.append(start)
        elif modes and (period or terms.initial_mw is None):
            # A change of state costs what the new state's start costs beyond the old one's.
            now = {mode.curve.state: mode.curve.start_cost for mode in modes}
            rise = [(mode.on, -mode.curve.start_cost) for mode in modes]
            rise += [(mode.on, now.get(mode.curve.state, mode.curve.start_cost)) for mode in earlier]
            charged.append(program.column(1 / hours))
            program.row([(charged[-1], 1.0), *rise], lower=0.0)
        for lag, cost in terms.cooling if modes else ():
            if terms.initial_mw is not None or period + terms.initial_periods >= lag - 1e-9:
                charged.append(program.column(cost / hours, 0.0, 1.0))
                recent = [(stop, 1.0) for stop in self._stops[max(period - lag + 1, 0) : period]]
                program.row([(charged[-1], 1.0), (start, -1.0), *recent], lower=0.0)

    def _ramp(self, period: int) -> None:
        terms = self._terms
        start = self._starts[period]
        stop = self._stops[period]
        initial_mw = 0.0 if period else terms.initial_mw or 0.0
        now_mw = self._most_mw(period)
        then_mw = self._most_mw(period - 1) if period else initial_mw
        least_now_mw = self._least_mw(period)
        least_then_mw = self._least_mw(period - 1) if period else then_mw
        rise = self.part.output(period) + (scaled(self.part.output(period - 1), -1.0) if period else [])
        stays = [*self.part.on(period), (start, -1.0)]
        if terms.ramp_up_mw < now_mw - least_then_mw:
            allowed = [*scaled(stays, terms.ramp_up_mw), (start, min(terms.start_limit_mw, now_mw))]
            used = [*rise, *self.reserve[period], (stop, least_then_mw)]
            cause = "must rise {} more than ramp_up allows"
            self._unit_rule(period, used + scaled(allowed, -1.0), initial_mw, cause)
        if terms.ramp_down_mw < then_mw - least_now_mw or terms.stop_limit_mw < initial_mw:
            down_mw = min(terms.ramp_down_mw, then_mw)
            last_mw = min(terms.stop_limit_mw, then_mw)
            allowed = [*scaled(stays, down_mw), (stop, last_mw), (start, -least_now_mw)]
            cause = "must fall {} more than ramp_down or stop_limit allows"
            self._unit_rule(period, scaled(rise + allowed, -1.0), -initial_mw, cause)

    def _unit_rule(self, period: int, terms: Sum, upper: float, cause: str) -> None:
        label = self._unit.label.replace("{", "{{").replace("}", "}}")
        self._model.unit_rules.append(
            UnitRule(self._program.row(terms, upper=upper), period, f"{label} {cause}")
        )

    def _most_mw(self, period: int) -> float:
        return max((curve.most_mw for curve in self._unit.curves[period]), default=0.0)

    def _least_mw(self, period: int) -> float:
        return min((curve.least_mw for curve in self._unit.curves[period]), default=0.0)
