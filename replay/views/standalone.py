"""The console's charts as plotly figures that stand alone, with a title in place of the page's words."""

from collections.abc import Iterator, Sequence
from operator import attrgetter
from typing import Any

import plotly.graph_objects as go
from plotly.subplots import make_subplots

from gridclear.engine.files.problems import suggestion
from gridclear.engine.model.errors import InputError
from gridclear.replay.history.period import ClearedPeriod
from gridclear.replay.views import charts
from gridclear.replay.views.curves import class_curves
from gridclear.replay.views.figures import Figure, text
from gridclear.replay.views.grid_map import grid_map
from gridclear.replay.views.promises import NONE_EXAMINED
from gridclear.replay.views.spelling import listed, minute
from gridclear.replay.views.summary import ClassFigures, by_class, class_figures

HEIGHT_PX = 440
_NOTE_LINE_PX = 16
_LEGEND = {"orientation": "v", "x": 1.02, "y": 1, "yanchor": "top"}


def prices(periods: Sequence[ClearedPeriod]) -> go.Figure:
    day = _day(periods)
    if all(figures.price_median is None for figures in day):
        return _nothing("Prices", "No bus has a price.")
    note = "The median of the buses, with a bar from the lowest to the highest."
    has_grid = len(periods[0].setup.grid.buses) > 1
    return _titled(go.Figure(_all_listed(charts.prices(day))), "Prices", note if has_grid else "")


def curves(period: ClearedPeriod, class_name: str | None) -> go.Figure:
    classes = period.result.classes
    if class_name is not None and class_name not in classes:
        raise InputError(f"class {class_name!r} is not in this market: {suggestion(class_name, classes)}")
    if period.is_joint and class_name is not None and len(classes) > 1:
        raise InputError("a joint market's classes share one supply, and one pair of curves: name no class")
    if not period.is_joint:
        class_name = class_name or max(classes, key=lambda name: classes[name].volume_mw)
    of = "" if len(classes) == 1 else f" in {text(class_name or 'all classes')}"
    title = f"Supply and demand{of}, {minute(period.name)} UTC"
    if not len(class_curves(period, class_name).price):
        return _nothing(title, "No bid has both a price and a quantity.")
    note = "The crossing counts price alone. Lines and other limits can move what clears."
    return _titled(go.Figure(charts.supply_and_demand(period, class_name)), title, note)


def reliability(periods: Sequence[ClearedPeriod]) -> go.Figure:
    day = _day(periods)
    if not any(figures.risk.examined for figures in day):
        return _nothing("Reliability", f"In these periods {NONE_EXAMINED}.")
    figure = make_subplots(2, 1, shared_xaxes=True, vertical_spacing=0.06)
    lolp = "Worst buyer's LOLP" if day[0].risk.each_buyer else "LOLP"
    _add_panel(figure, 1, charts.lolp(day), lolp, any(f.promise.availability for f in day))
    _add_panel(figure, 2, charts.ees(day), "1 - EES", any(f.promise.ees for f in day))
    figure.update_xaxes(title=None, row=1)
    return _titled(figure, "Reliability", "<br>".join(_reliability_notes(day)), 640)


def _reliability_notes(day: list[ClassFigures]) -> Iterator[str]:
    sampled = any(figures.risk.sampled for figures in day)
    bounds = "are 99% bounds" if sampled else "count in all that was not examined"
    gaps = "" if all(figures.risk.examined for figures in day) else " In a gap, no contingency was examined."
    yield f"Lower is better. Hollow marks {bounds}.{gaps}"
    for measure, promise_of in (("LOLP", attrgetter("availability")), ("EES", attrgetter("ees"))):
        unpromised = [name for name, own in by_class(day).items() if not promise_of(own[0].promise)]
        if 0 < len(unpromised) < len(by_class(day)):
            yield f"No {measure} is promised in {text(listed(unpromised))}, so it is shown there in %."
    for verdict in ("broken", "not proven"):  # a mark just over the line looks like one just under it
        if names := list(by_class([figures for figures in day if figures.risk.verdict == verdict])):
            yield f"<b>The promise is {verdict} in {text(listed(names))}.</b>"


def _add_panel(figure: go.Figure, row: int, chart: Figure, measure: str, promised: bool) -> None:
    """A class with no promise may lose everything, so its share of what is allowed is the risk itself."""
    in_legend = {trace.name for trace in figure.data}
    for trace in chart["data"]:
        figure.add_trace(go.Scatter(trace | {"showlegend": trace["name"] not in in_legend}), row=row, col=1)
    figure.update_layout({key: chart["layout"][key] for key in ("font", "legend", "hovermode")})
    y = chart["layout"]["yaxis"]
    y["title"]["text"] = f"{measure} (% of allowed)" if promised else f"{measure} (%)"
    if promised:
        (limit,) = chart["layout"]["shapes"]
        figure.add_shape(limit | {"yref": "y" if row == 1 else f"y{row}"})
    else:
        y |= {"range": None, "rangemode": "tozero", "exponentformat": "none"}
    figure.update_xaxes(chart["layout"]["xaxis"], row=row)
    figure.update_yaxes(y, row=row)


def grid(period: ClearedPeriod) -> go.Figure:
    title = f"Grid, {minute(period.name)} UTC"
    if not period.setup.grid.lines:
        return _nothing(title, "This market has no lines.")
    drawn = grid_map(period)
    buses = len(period.setup.grid.buses)
    notes = ["Line loading, and bus prices"]
    if period.is_joint:
        notes.append(" for a unit that never fails")
    elif len(period.result.classes) > 1:
        notes.append(f" in {text(list(period.result.classes)[-1])}")
    if drawn.buses_shown < buses:
        notes.append(f". The most loaded part: {drawn.buses_shown:,} of {buses:,} buses")
    return _titled(go.Figure(drawn.figure), title, "".join(notes) + ".", 560)


def _day(periods: Sequence[ClearedPeriod]) -> list[ClassFigures]:
    return [figures for period in periods for figures in class_figures(period)]


def _all_listed(chart: Figure) -> Figure:
    """The console has no room in its legends for a class's second line."""
    return chart | {"data": [trace | {"showlegend": True} for trace in chart["data"]]}


def _titled(figure: go.Figure, title: str, note: str, height_px: int = HEIGHT_PX) -> go.Figure:
    heading = {"text": title, "subtitle": {"text": note}, "x": 0.01, "y": 1 - 24 / height_px}
    margin = {"t": 84 + _NOTE_LINE_PX * note.count("<br>"), "l": 50, "r": 12, "b": 40}
    figure.update_layout(template="none", title=heading, legend=_LEGEND, margin=margin, height=height_px)
    return figure


def _nothing(title: str, reason: str) -> go.Figure:
    """Not an error, so that one notebook runs through for every mechanism."""
    hidden: dict[str, Any] = {"visible": False}
    return _titled(go.Figure(layout={"xaxis": hidden, "yaxis": hidden}), title, reason, 130)
