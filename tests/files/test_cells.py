"""Numbers and periods."""

import json
import subprocess
import sys
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gridclear.engine.files.numbers import NumberReader
from gridclear.engine.files.periods import PeriodReader
from tests.files.conftest import HEADER, T0


def number(cell, *others, decimal=None, delimiter=";"):
    return NumberReader([cell, *others], decimal, delimiter).read(cell)


def period(cell, *others, order=None, zone="UTC"):
    return PeriodReader([cell, *others], order, zone).read(cell)


@pytest.mark.parametrize(
    ("cell", "value"),
    [
        *[(cell, 1500.5) for cell in ("1500,5", "1.500,50", "1,500.5", "1 500,5", "1\u202f500,5", "1'500.5")],
        *[(cell, -5) for cell in ("\u22125", "(5)", "-$5.00", "-5,00 €", "-5e0")],
        *[("0.500", 0.5), (",5", 0.5), ("1.500.000", 1.5e6), ("1,5E+03", 1500), ("1,50,000", 150000)],
    ],
)
def test_numbers(cell, value):
    assert number(cell) == value


@pytest.mark.parametrize(
    "cell", ["nan", "inf", "1e999", "1_0", "10²", "1,2,3", "1 5", "5%", "5 kW", "0x10", "-"]
)
def test_what_is_not_a_number(cell):
    with pytest.raises(ValueError, match="not a"):
        number(cell)


def test_a_lone_1_500_is_settled_by_the_file_or_the_setting():
    assert number("1.500", "2,5") == number("1.500", decimal=",") == number("1,500", "2.5") == 1500
    assert number("1.500", "2.5") == number("1.500", decimal=".") == number("1.500", delimiter=",") == 1.5
    with pytest.raises(ValueError, match="both decimal marks"):
        number("1.500", "2,5", "2.5")
    with pytest.raises(ValueError, match="ambiguous"):
        number("1,500", delimiter=",")


@given(st.integers(-(10**11), 10**11), st.integers(0, 4), st.sampled_from([",.", ".,", " ,", "'."]))
def test_a_formatted_number_reads_as_itself_or_is_refused(digits, places, marks):
    value = digits / 10**places
    cell = f"{value:,.{places}f}".translate(str.maketrans(",.", marks))
    assert number(cell, decimal=marks[1]) == value
    try:
        assert number(cell) == value
    except ValueError as error:
        assert "ambiguous" in str(error)


@pytest.mark.parametrize(
    "cell",
    [
        *[
            "2026-01-25T15:00:00Z",
            "2026-01-25 15:00",
            "2026-01-25T16:00:00.000+01:00",
            "2026-01-25 10:00 -0500",
        ],
        *[
            "2026/1/25 15:00 UTC",
            "20260125T150000Z",
            "25/01/2026 15:00",
            "1/25/2026 3:00 PM",
            "1/25/26 15:00",
        ],
        *["25.01.2026 15:00:00", "25-Jan-26 15:00", "Sunday, January 25th, 2026 3 pm", "46047.625"],
        *["Sun, 25 Jan 2026 15:00:00 GMT", "2026年1月25日 15:00"],
    ],
)
def test_periods(cell):
    assert period(cell) == datetime(2026, 1, 25, 15, tzinfo=UTC)


@pytest.mark.parametrize(
    "cell",
    [
        "1",
        "15:00",
        "2026-02-30",
        "2026-01-05 25:00",
        "2026-01-05 13:00 pm",
        "2026-01-05 10:00 CET",
        "46047.04",
    ],
)
def test_what_is_not_a_period(cell):
    with pytest.raises(ValueError, match=r"is not|has no|rounded"):
        period(cell)


def test_day_and_month_are_settled_by_the_file_or_the_setting():
    april, march = datetime(2026, 4, 3, tzinfo=UTC), datetime(2026, 3, 4, tzinfo=UTC)
    assert (
        period("03/04/2026", "13/04/2026")
        == period("03/04/2026", order="dmy")
        == period("03.04.2026")
        == april
    )
    assert period("03/04/2026", "03/13/2026") == period("03/04/2026", order="mdy") == march
    assert period("2026-04-02 24:00") == april
    with pytest.raises(ValueError, match="different orders"):
        period("03/04/2026", "13/04/2026", "04/13/2026")


def test_an_ambiguous_cell_names_the_setting_that_settles_it(market):
    market.write("bids.csv", f"{HEADER}\n03/04/2026,a,1,sell,10,1.500\n".replace(",", ";"))
    first, second = market.refusal().splitlines()
    assert "line 2: period '03/04/2026' is ambiguous" in first and "date_order" in first
    assert "line 2: quantity '1.500' is ambiguous" in second and "decimal" in second
    (bid,) = market.settings('[files]\ndecimal = ","\ndate_order = "mdy"').bids()
    assert (bid.period.month, bid.quantity_mw) == (3, 1500)


def test_a_share_may_be_a_percentage(market):
    market.write("bids.csv", f"{HEADER},availability\n{T0},a,1,sell,10,5,99.9%\n")
    assert market.bids()[0].availability == 0.999


def test_a_local_time_that_occurs_twice_or_never_is_not_guessed():
    assert period("2025-10-26 03:00", zone="Europe/Berlin") == datetime(2025, 10, 26, 2, tzinfo=UTC)
    with pytest.raises(ValueError, match=r"twice.*02:30:00\+02:00 or .*02:30:00\+01:00"):
        period("2025-10-26 02:30", zone="Europe/Berlin")
    with pytest.raises(ValueError, match="never occurs"):
        period("2025-03-30 02:30", zone="Europe/Berlin")


@pytest.mark.parametrize(("day", "count"), [("2025-10-26", 100), ("2025-03-30", 92)])
def test_every_quarter_hour_of_a_day_on_which_clocks_change_is_settled(market, day, count):
    berlin = ZoneInfo("Europe/Berlin")
    midnight = datetime.fromisoformat(day).replace(tzinfo=berlin).astimezone(UTC)
    starts = [(midnight + timedelta(minutes=15 * n)).astimezone(berlin) for n in range(110)]
    cells = [str(t) if t.hour == 2 else f"{t:%d.%m.%Y %H:%M}" for t in starts if str(t.date()) == day]
    market.settings('time_zone = "Europe/Berlin"\nperiod_minutes = 15')
    market.write("bids.csv", HEADER + "".join(f"\n{c},a,1,sell,10,8\n{c},b,1,buy,30,8" for c in cells))
    command = [sys.executable, "-m", "gridclear.cli", "clear", market.folder, "--json"]
    results = [json.loads(line) for line in subprocess.check_output(command).splitlines()]
    assert [datetime.fromisoformat(r["period"]) for r in results] == [
        t.astimezone(UTC) for t in starts[:count]
    ]
    assert [r["settlements"]["a"]["net"] for r in results] == [40] * count
