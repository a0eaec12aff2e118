"""The grid as a chart: line loading, binding lines, outages and bus prices."""

import math
from collections import Counter
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

from gridclear.replay.history.loading import Loading
from gridclear.replay.history.period import ClearedPeriod
from gridclear.replay.views.figures import ALERT, FAINT, INK, Figure, figure, text
from gridclear.replay.views.placement import place_buses
from gridclear.replay.views.spelling import money, mw

WHOLE_BUSES = 300
PART_BUSES = 120
LABELLED_BUSES = 40

Point = tuple[float, float]
# By the state of a line: its colour, width, dash and the mark at its middle.
_LOOKS = {
    "under 50%": (FAINT, 1, "solid", None),
    "50 to 90%": ("#4a5866", 2.5, "solid", None),
    "over 90%": ("#e69f00", 4.5, "solid", None),
    "binding": (ALERT, 4.5, "solid", "diamond"),
    "overloaded": (ALERT, 4.5, "dash", "triangle-up"),
    "out": (INK, 1.5, "dot", "x"),
}
_LISTED_FIRST = {"out": 0, "overloaded": 1, "binding": 2}


class ShownLine(NamedTuple):
    loading: Loading
    state: str


class GridMap(NamedTuple):
    figure: Figure
    buses_shown: int
    lines: list[ShownLine]  # those that are out or at a limit, then from the most loaded


def grid_map(period: ClearedPeriod, lines_out: Collection[str] = ()) -> GridMap:
    """`lines_out` are those that failed after the gate."""
    lines_out = {*lines_out, *period.lines_out}
    lines = [ShownLine(line, _state(line, period.binding, lines_out)) for line in period.loading()]
    lines.sort(
        key=lambda x: (_LISTED_FIRST.get(x.state, 3), -(x.loading.share or 0), -abs(x.loading.flow_mw))
    )
    buses = [bus.name for bus in period.setup.grid.buses]
    if len(buses) > WHOLE_BUSES:
        part = _most_loaded_buses(lines)
        buses = [bus for bus in buses if bus in part]
    known = set(buses)
    shown = [x for x in lines if x.loading.from_bus in known and x.loading.to_bus in known]
    at = place_buses(tuple(buses), tuple(sorted({x.loading[1:3] for x in shown})))
    data = [*_line_traces(shown, at), _bus_trace(period.result.prices, at)]
    hidden = {"visible": False}
    margin = {"l": 4, "r": 4, "t": 36, "b": 4}
    chart = figure(data, hidden, hidden, margin=margin, hovermode="closest")
    chart["layout"]["legend"]["y"] = 1.04  # clear of the top bus's label
    return GridMap(chart, len(buses), lines)


def _state(line: Loading, binding: Collection[str], lines_out: Collection[str]) -> str:
    if line.line in lines_out:
        return "out"
    if line.overloaded:
        return "overloaded"
    if line.line in binding:
        return "binding"
    share = line.share or 0
    return "over 90%" if share > 0.9 else "50 to 90%" if share >= 0.5 else "under 50%"


def _most_loaded_buses(lines: list[ShownLine]) -> set[str]:
    """The ends of the most loaded lines, then their neighbours, which show how they hang together."""
    buses: set[str] = set()
    for line, _ in lines:
        if len(buses) < PART_BUSES // 2:
            buses |= {line.from_bus, line.to_bus}
    core = set(buses)
    for line, _ in lines:
        if len(buses) < PART_BUSES and (line.from_bus in core or line.to_bus in core):
            buses |= {line.from_bus, line.to_bus}
    return buses


def _line_traces(lines: list[ShownLine], at: Mapping[str, Point]) -> list[dict[str, Any]]:
    middles, traces = _middles(lines, at), []
    for state, (colour, width, dash, mark) in _LOOKS.items():
        own = [line for line, its_state in lines if its_state == state]
        points = [p for x in own for p in (at[x.from_bus], middles[x.line], at[x.to_bus], (None, None))]
        traces.append(
            {
                "name": state,
                "x": [x for x, _ in points],
                "y": [y for _, y in points],
                "mode": "lines+markers" if mark else "lines",
                "line": {"color": colour, "width": width, "dash": dash},
                "marker": {"symbol": mark or "circle", "size": [0, 13, 0, 0] * len(own), "opacity": 1},
                "hovertext": [words for line in own for words in ("", _about(line, state), "", "")],
                "hoverinfo": "text",
            }
        )
    return traces


def _middles(lines: list[ShownLine], at: Mapping[str, Point]) -> dict[str, Point]:
    """Parallel lines bow apart, so that none hides another."""
    seen: Counter[tuple[str, ...]] = Counter()
    middles = {}
    for line, _ in lines:
        ends = tuple(sorted((line.from_bus, line.to_bus)))
        bow = 0.12 * ((seen[ends] + 1) // 2) * (-1) ** seen[ends]
        seen[ends] += 1
        x0, y0 = at[ends[0]]
        x1, y1 = at[ends[1]]
        middles[line.line] = ((x0 + x1) / 2 - bow * (y1 - y0), (y0 + y1) / 2 + bow * (x1 - x0))
    return middles


def _about(line: Loading, state: str) -> str:
    source, sink = (line.from_bus, line.to_bus) if line.flow_mw >= 0 else (line.to_bus, line.from_bus)
    if line.flow_mw < 0:  # told in the direction in which it flows
        line = Loading(line.line, source, sink, -line.flow_mw, -line.max_flow_mw, -line.min_flow_mw)
    flow = f"{flow_words(line)} MW from {text(source)} to {text(sink)}"
    return f"line {text(line.line)} ({state})<br>{flow}<br>limit: {limit_words(line)}"


def flow_words(line: Loading) -> str:
    if line.share == 1:
        return mw(line.flow_mw)
    nearer_mw = min(line.min_flow_mw, line.max_flow_mw, key=lambda end_mw: abs(end_mw - line.flow_mw))
    return mw(line.flow_mw, limit_mw=nearer_mw if math.isfinite(nearer_mw) else None)


def limit_words(line: Loading) -> str:
    """One figure where both directions have the same limit, or else the range of its flow."""
    if line.min_flow_mw == -line.max_flow_mw:
        return mw(line.limit_mw)
    if math.isinf(line.max_flow_mw):
        return f"{mw(line.min_flow_mw)} or more"
    if math.isinf(line.min_flow_mw):
        return f"{mw(line.max_flow_mw)} or less"
    return f"{mw(line.min_flow_mw)} to {mw(line.max_flow_mw)}"


def _bus_trace(prices: Mapping[str, float | None], at: Mapping[str, Point]) -> dict[str, Any]:
    labelled = len(at) <= LABELLED_BUSES
    known = [price for bus in at if (price := prices.get(bus)) is not None] or [0.0]
    bar = {"title": {"text": "Bus price (per MWh)", "side": "bottom", "font": {"size": 12}}, "thickness": 8}
    bar |= {"orientation": "h", "y": 0, "yanchor": "top", "len": 0.8, "ypad": 2}
    marker = {
        "size": 13 if labelled else 8,
        "color": [prices.get(bus) for bus in at],
        "colorscale": [[0, "#eef5fb"], [0.5, "#5aa5d6"], [1, "#08306b"]],
        "cmin": min(known),
        "cmax": max(max(known), min(known) + 1),
        "colorbar": bar,
        "line": {"color": INK, "width": 1},
    }
    return {
        "x": [x for x, _ in at.values()],
        "y": [y for _, y in at.values()],
        "mode": "markers+text" if labelled else "markers",
        "marker": marker,
        "text": [f"<b>{text(bus, 10)}</b><br>{money(prices.get(bus))}" for bus in at],
        "meta": {"narrow_text": [text(bus, 6) for bus in at]},
        "textposition": "top center",
        "textfont": {"size": 10, "shadow": "0 0 2px white, 0 0 2px white, 0 0 2px white"},
        "cliponaxis": False,
        "hovertext": [f"bus {text(bus)}<br>price {money(prices.get(bus))}" for bus in at],
        "hoverinfo": "text",
        "showlegend": False,
    }
