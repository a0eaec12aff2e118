"""No figure is rounded to look perfect, or cut."""

import io
import math

import pytest
from hypothesis import given
from hypothesis import strategies as st
from rich.console import Console

from gridclear.replay.history.loading import Loading
from gridclear.replay.views import charts
from gridclear.replay.views.figures import axis, figure
from gridclear.replay.views.grid_map import flow_words, limit_words
from gridclear.replay.views.spelling import minute, mw, paid_differs, percent, probability
from gridclear.terminal.output import print_table


def test_a_figure_takes_the_decimals_that_tell_it_from_a_perfect_one():
    assert [probability(p) for p in (0, 1, 1 - 0.9995)] == ["0", "1", "0.0005"]
    assert [probability(p) for p in (4e-11, 1 - 4e-11)] == ["0.00000000004", "0.99999999996"]
    assert [percent(s) for s in (0.9996, 1, 1.0004, 0.0004, 0.57)] == [
        "99.96%",
        "100%",
        "100.04%",
        "0.04%",
        "57%",
    ]
    assert [mw(0.0004), mw(0.0004, 1), mw(1200, 1), mw(1200)] == ["0.0004", "0.0004", "1,200.0", "1,200"]
    assert mw(-99.9996, limit_mw=100) == "-99.9996" and mw(0.1 + 0.2 - 0.3) == "0"


@given(st.floats(1e-11, 1 - 1e-11))
def test_nothing_between_zero_and_one_is_shown_as_either(share):
    assert 0 < float(probability(share)) < 1 and 0 < float(percent(share)[:-1]) < 100


def test_paid_is_shown_unless_the_price_says_it():
    assert paid_differs(34.0, [30.0]) and paid_differs(30.0, [10.0, 30.0])
    assert not paid_differs(30.001, [30.0, None]) and not paid_differs(None, [30.0])


@pytest.mark.parametrize(
    ("flow_mw", "ends", "share", "words", "overloaded"),
    [
        (-20, (-40, 100), 0.5, "-40 to 100", False),
        (0, (0, 100), 0, "0 to 100", False),
        (0, (-100, 0), 0, "-100 to 0", False),
        (0, (0, 0), 1, "0", False),
        (-5, (0, 100), None, "0 to 100", True),
        (20, (20, 100), 0.2, "20 to 100", False),
        (10, (20, 100), 0.1, "20 to 100", True),
        (-5, (20, math.inf), None, "20 or more", True),
        (100.04, (-100, 100), 1.0004, "100", True),
        (99.9999, (-100, 100), 0.999999, "100", False),
        (7, (-math.inf, math.inf), None, "none", False),
    ],
)
def test_loading_is_against_the_limit_in_the_direction_of_the_flow(flow_mw, ends, share, words, overloaded):
    line = Loading("ab", "a", "b", flow_mw, *ends)
    assert (line.share, limit_words(line), line.overloaded) == (share, words, overloaded)
    assert flow_words(line) == str(flow_mw)


@pytest.mark.parametrize("width", [10, 30, 50, 60, 70, 200])
def test_a_narrow_terminal_keeps_figures_whole(width):
    figures = ("1,234,567.89", "0.000695531", "-181.68", "100.04%")
    console = Console(file=io.StringIO(), width=width)
    print_table(
        console, ("account", "a", "b", "c", "d", "price per MWh"), [("x" * 40, *figures, "3.07 to 67.90")]
    )
    assert {*figures, "3.07", "67.90"} <= set(console.file.getvalue().split())


def test_the_hour_that_comes_twice_is_told_apart():
    hours = [f"2026-10-25T0{n}:00:00" for n in range(3)]
    assert [minute(f"{each}Z", "Europe/Berlin")[11:] for each in hours] == [
        *("02:00 UTC+02:00", "02:00 UTC+01:00", "03:00")
    ]

    def drawn(times):
        chart = charts.in_zone(figure([{"x": times}], axis(""), axis("")), "Europe/Berlin")
        return chart["layout"]["xaxis"]["title"]["text"], [x[11:16] for x in chart["data"][0]["x"]]

    assert drawn(hours) == ("Period start (UTC+01:00)", ["01:00", "02:00", "03:00"])
    assert drawn(hours[1:]) == ("Period start (Europe/Berlin)", ["02:00", "03:00"])
