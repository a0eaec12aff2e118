"""What all charts have in common. A figure is plain data for plotly.js."""

import html
from typing import Any

Figure = dict[str, Any]

INK, FAINT, ALERT = "#1c2733", "#8794a1", "#b3261e"
# Okabe and Ito's colours, each with a marker, a dash and a hatch so that it also reads in grey.
_STYLES = (
    ("#0072b2", "circle", "solid", ""),
    ("#d55e00", "square", "dash", "/"),
    ("#009e73", "diamond", "dot", "."),
    ("#cc79a7", "triangle-up", "dashdot", "x"),
    ("#e69f00", "cross", "longdash", "-"),
)


def text(name: str, most: int = 60) -> str:
    """plotly.js reads tags and links in every label, and TeX in a notebook, so each name comes here."""
    shown = name if len(name) <= most else name[: most - 1] + "…"
    return html.escape(shown, quote=False).replace("$", "&#36;")


def faded(colour: str) -> str:
    """As `rgba`, since plotly 6's Python takes no fourth pair of hex digits."""
    red, green, blue = bytes.fromhex(colour[1:])
    return f"rgba({red},{green},{blue},0.4)"


def line_style(place: int) -> dict[str, Any]:
    colour, symbol, dash, _ = _STYLES[place % len(_STYLES)]
    return {"line": {"color": colour, "dash": dash, "width": 2}, "marker": {"symbol": symbol, "size": 6}}


def companion_style(place: int) -> dict[str, Any]:
    """For a second figure of the same class: its colour and marker, but thin and hollow."""
    colour, symbol, _, _ = _STYLES[place % len(_STYLES)]
    return {"line": {"color": colour, "width": 1}, "marker": {"symbol": f"{symbol}-open", "size": 7}}


def bar_style(place: int) -> dict[str, Any]:
    colour, _, _, hatch = _STYLES[place % len(_STYLES)]
    pattern = {"shape": hatch, "fillmode": "overlay", "fgcolor": "white", "size": 6, "solidity": 0.2}
    return {"marker": {"color": colour, "pattern": pattern}}


def axis(title: str, **settings: Any) -> dict[str, Any]:
    plain = {"gridcolor": "#e6eaee", "zerolinecolor": "#c3cbd3", "automargin": True, "exponentformat": "SI"}
    return plain | {"title": {"text": title, "standoff": 6, "font": {"size": 12}}} | settings


def figure(data: list[dict[str, Any]], x: dict[str, Any], y: dict[str, Any], **layout: Any) -> Figure:
    plain = {
        "font": {"family": "system-ui, sans-serif", "size": 12, "color": INK},
        "margin": {"l": 50, "r": 12, "t": 28, "b": 40},
        "legend": {
            "orientation": "h",
            "x": 0,
            "y": 1,
            "yanchor": "bottom",
            "traceorder": "normal",
            "tracegroupgap": 0,
        },
        "showlegend": True,
        "hoverlabel": {"namelength": -1},
    }
    return {"data": data, "layout": plain | {"xaxis": x, "yaxis": y} | layout}
