"""Charts of a day, of a class's curves, and of a participant's way through the trace."""

from collections.abc import Callable
from datetime import datetime, timedelta, timezone
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from gridclear.engine.grid.compiled import Floats
from gridclear.replay.history.paid import mean_paid
from gridclear.replay.history.period import ClearedPeriod
from gridclear.replay.views.curves import SupplyAndDemand, class_curves
from gridclear.replay.views.explanation import Explanation
from gridclear.replay.views.figures import (
    ALERT,
    INK,
    Figure,
    axis,
    bar_style,
    companion_style,
    faded,
    figure,
    line_style,
    text,
)
from gridclear.replay.views.spelling import money, mw, paid_differs, percent
from gridclear.replay.views.summary import ClassFigures, by_class

LONE_BAR_MS = 900_000
CURVE_POINTS = 3000  # more than a screen can tell apart
_UNLISTED = {"mode": "lines+markers", "showlegend": False}  # a longer legend would fill a phone's chart
_RING = {"symbol": "circle-open", "size": 13, "color": INK}


def _time_axis(day: list[ClassFigures]) -> dict[str, Any]:
    times = sorted({datetime.fromisoformat(each.period).replace(tzinfo=None) for each in day})
    span = {}
    if len(times) == 1:  # a lone time would get an axis of milliseconds
        span = {"range": [(times[0] + timedelta(hours=hours)).isoformat() for hours in (-2, 2)]}
    return axis("Period start (UTC)", type="date", nticks=7, tickangle=0, tickformat="%H:%M\n%e %b", **span)


def in_zone(chart: Figure, zone: str) -> Figure:
    """A chart of a day, moved from UTC. Where the clocks change, it keeps the last offset and says so.

    An hour that comes twice would otherwise be drawn over itself.
    """
    times = sorted({datetime.fromisoformat(f"{x}Z") for trace in chart["data"] for x in trace["x"]})
    offsets = [time.astimezone(ZoneInfo(zone)).utcoffset() or timedelta() for time in times] or [timedelta()]

    def moved(utc_times: list[str]) -> list[str]:
        return [(datetime.fromisoformat(each) + offsets[-1]).isoformat() for each in utc_times]

    x = chart["layout"]["xaxis"]
    name = zone if len(set(offsets)) == 1 else timezone(offsets[-1])
    x = x | {"title": x["title"] | {"text": f"Period start ({name})"}}
    x |= {"range": moved(x["range"])} if "range" in x else {}
    data = [trace | {"x": moved(trace["x"])} for trace in chart["data"]]
    return {"data": data, "layout": chart["layout"] | {"xaxis": x}}


def _series(
    day: list[ClassFigures], value: Callable[[ClassFigures], float | None], spell: Callable[[float], str]
) -> list[dict[str, Any]]:
    """One for each class. The pointer shows our own spelling, as plotly's would round 99.96 to 100."""
    return [
        {
            "name": text(name, 24),
            "legendgroup": text(name),
            "x": [f.period.removesuffix("Z") for f in own],
            "y": (values := list(map(value, own))),
            "hovertext": ["" if each is None else spell(each) for each in values],
            "hovertemplate": "%{hovertext}",
        }
        for name, own in by_class(day).items()
    ]


def _companions(
    day: list[ClassFigures], series: list[dict[str, Any]], what: str, differs: Callable[[ClassFigures], bool]
) -> list[dict[str, Any]]:
    """A second line for each class in which it ever differs from the first."""
    return [
        each | companion_style(place) | {"name": f"{each['name']}, {what}"} | _UNLISTED
        for place, (each, own) in enumerate(zip(series, by_class(day).values(), strict=True))
        if any(map(differs, own))
    ]


def _lines(series: list[dict[str, Any]]) -> list[dict[str, Any]]:
    return [each | line_style(place) | {"mode": "lines+markers"} for place, each in enumerate(series)]


def prices(day: list[ClassFigures]) -> Figure:
    data = _lines(_series(day, lambda f: f.price_median, money))
    for series, own in zip(data, by_class(day).values(), strict=True):
        series["error_y"] = {
            "array": [(f.price_high or 0) - (f.price_median or 0) for f in own],
            "arrayminus": [(f.price_median or 0) - (f.price_low or 0) for f in own],
            "color": faded(series["line"]["color"]),
            "thickness": 1,
            "width": 2,
        }
    data += _companions(day, _series(day, lambda f: f.paid, money), "paid", lambda f: f.paid_differs)
    return figure(data, _time_axis(day), axis("Price (per MWh)"), hovermode="x unified")


def volumes(day: list[ClassFigures]) -> Figure:
    by_volume = _series(day, lambda f: f.volume_mw, mw)
    data = [series | bar_style(place) | {"type": "bar"} for place, series in enumerate(by_volume)]
    if len({each.period for each in day}) == 1:
        data = [series | {"width": LONE_BAR_MS} for series in data]
    return figure(data, _time_axis(day), axis("Volume (MW)"), barmode="stack", hovermode="x unified")


def lolp(day: list[ClassFigures]) -> Figure:
    def promised(f: ClassFigures) -> tuple[float, float, float] | None:
        known = (f.buyer.lolp, f.buyer.lolp_high) if f.risk.each_buyer else (f.risk.lolp, f.risk.lolp_high)
        return None if known[0] is None or known[1] is None else (known[0], known[1], f.allowed_lolp)

    return _against_promise(day, "LOLP", promised)


def ees(day: list[ClassFigures]) -> Figure:
    def shortfalls(f: ClassFigures) -> tuple[float, float, float] | None:
        if f.ees is None or f.buyer.ees_low is None:
            return None
        return 1 - f.ees, 1 - f.buyer.ees_low, 1 - f.promise.ees

    return _against_promise(day, "1 - EES", shortfalls)


def _against_promise(
    day: list[ClassFigures],
    what: str,
    risk_bound_allowed: Callable[[ClassFigures], tuple[float, float, float] | None],
) -> Figure:
    """Promises differ a hundredfold, so each class is drawn against its own."""

    def used(figures: ClassFigures, bound: bool = False) -> float | None:
        known = risk_bound_allowed(figures)
        if known is None or not figures.risk.examined:  # a gap, as a point at 0 would claim to know
            return None
        risk, high, allowed = (round(each, 12) for each in known)
        return round(100 * (high if bound else risk) / max(allowed, 1e-9), 9)

    def spell(used_percent: float) -> str:
        return percent(used_percent / 100, 1)

    data = _lines(_series(day, used, spell))
    bounds = _series(day, lambda f: used(f, bound=True), spell)
    data += _companions(day, bounds, "at most", lambda f: used(f, bound=True) != used(f))
    if cut := [each for each in day if each.cut_back]:
        points = {"x": [f.period.removesuffix("Z") for f in cut], "y": list(map(used, cut))}
        data.append(points | {"name": "cut back", "mode": "markers", "marker": _RING, "hoverinfo": "skip"})
    top = max([100.0, *(used(each, bound=True) or 0.0 for each in day)])
    limit = {"type": "line", "xref": "paper", "x0": 0, "x1": 1, "y0": 100, "y1": 100}
    limit |= {"line": {"color": ALERT, "width": 1.5}, "label": {"text": "promise", "textposition": "start"}}
    y = axis(f"{what} (% of allowed)", range=[-0.06 * top, 1.15 * top])
    return figure(data, _time_axis(day), y, shapes=[limit], hovermode="x unified")


def supply_and_demand(period: ClearedPeriod, class_name: str | None) -> Figure:
    """Of one class, or with None of all."""
    curves = class_curves(period, class_name)
    data = [
        _curve("supply", curves.price, curves.supply_mw) | line_style(0),
        _curve("demand", curves.price, curves.demand_mw) | line_style(1),
    ]
    crossing = curves.crossing(period.setup.rules.price_rule)
    if crossing:
        volume_mw, price = crossing
        name = f"crossing: {mw(volume_mw)} MW at {money(price)}"
        marker = _RING | {"line": {"width": 2}}
        data.append({"name": name, "x": [volume_mw], "y": [price], "mode": "markers", "marker": marker})
    cleared_mw = sum(c.volume_mw for name, c in period.result.classes.items() if class_name in (None, name))
    cleared = {"type": "line", "yref": "paper", "y0": 0, "y1": 1, "x0": cleared_mw, "x1": cleared_mw}
    cleared |= {"line": {"color": INK, "width": 1, "dash": "dot"}, "showlegend": True}
    cleared["name"] = f"cleared: {mw(cleared_mw)} MW"
    paid = (
        period.paid(class_name) if class_name else mean_paid(period.setup.rules, period.bids, period.result)
    )
    if paid is not None and paid_differs(paid, [crossing[1] if crossing else None]):
        point = {"name": f"paid: {money(paid)}", "x": [cleared_mw], "y": [paid], "mode": "markers"}
        data.append(point | {"marker": {"symbol": "diamond", "size": 10, "color": INK}})
    y = axis("Price (per MWh)", hoverformat=",.2f", **_price_window(curves, crossing, paid))
    return figure(data, axis("Quantity (MW)", rangemode="tozero", hoverformat=",.6~f"), y, shapes=[cleared])


def _curve(name: str, price: Floats, volume_mw: Floats) -> dict[str, Any]:
    # The other side's prices add points in the middle of this side's upright parts.
    moves = np.abs(np.diff(volume_mw, prepend=-1, append=-1)) > 1e-7
    kept = np.flatnonzero(moves[:-1] | moves[1:])
    if len(kept) > CURVE_POINTS:
        travel = sum(np.abs(v[kept] - v[kept[0]]) / (np.ptp(v) or 1) for v in (price, volume_mw))
        marks = np.searchsorted(travel, np.linspace(0, 2, CURVE_POINTS // 2)).clip(1, len(kept) - 1)
        kept = kept[np.union1d(marks - 1, marks)]
    return {"name": name, "mode": "lines", "x": volume_mw[kept].round(6).tolist(), "y": price[kept].tolist()}


def _price_window(
    curves: SupplyAndDemand, crossing: tuple[float, float] | None, paid: float | None
) -> dict[str, Any]:
    """Bids at the cap would flatten all that happens near the crossing."""
    if crossing is None:
        return {}
    reach = 3 * max(abs(crossing[1]), 20.0)
    low = max(curves.price[0], crossing[1] - reach)
    high = min(curves.price[-1], crossing[1] + reach)
    if paid is not None:
        low = min(low, paid)
        high = max(high, paid)
    room = 0.05 * (high - low) or 1.0
    return {"range": [float(low - room), float(high + room)]}


def running_total(explanation: Explanation) -> Figure:
    totals = [0.0, *(round(step.running_total, 2) for step in explanation.steps)]
    data = [{"name": "running total", "y": totals, "mode": "lines+markers" if len(totals) < 80 else "lines"}]
    x = axis("Its steps, in clearing order", tickformat=",d", **({"dtick": 1} if len(totals) < 9 else {}))
    y = axis("Paid to it (currency)", hoverformat=",.2f")
    return figure([data[0] | line_style(0)], x, y, showlegend=False)
