from datetime import datetime, timedelta
from itertools import product

import pytest

from gridclear.engine.files.bids import read_bid_rows
from gridclear.engine.files.periods import PeriodReader
from gridclear.engine.model.errors import InputError
from tests.files.conftest import HEADER


def starts(*cells, zone="UTC", minutes=60):
    reader = PeriodReader(cells, None, zone, minutes)
    return [f"{reader.read(cell):%m-%d %H:%M}" for cell in cells]


@pytest.mark.parametrize(
    "cell",
    [
        *[f"2026-01-25 09:00{mark}10:00" for mark in ("-", " - ", "\u2013", " \u2014 ", " to ", "/", "- ")],
        *["2026-01-25 9-10", "2026-01-25 9-10 am", "1/25/26 9:00 AM - 10:00 AM", "2026-01-25 09:00-09:59"],
        *["2026-01-25 09:00:00-10:00:00", "2026-01-25T09:00 to 10:00"],
        *["25.01.2026 09:00 - 25.01.2026 10:00", "2026-01-25 09:00-2026-01-25 10:00", "25 Jan 2026 9am-10am"],
        *["2026-01-25T09:00Z/2026-01-25T10:00Z", "2026-01-25T04:00-05:00/2026-01-25T05:00-05:00"],
        *["2026-01-25 09:00-10:00 UTC", "2026-01-25 10:00-11:00+01:00", "2026-01-25 04:00-05:00 -05:00"],
    ],
)
def test_a_range_is_the_period_that_starts_then(cell):
    assert starts(cell) == ["01-25 09:00"]


@pytest.mark.parametrize("end", ["24:00", "00:00", "2026-01-06 00:00"])
def test_the_last_range_of_a_day(end):
    assert starts(f"2026-01-05 23:00-{end}", zone="Europe/Berlin") == ["01-05 22:00"]


def test_a_start_takes_its_half_of_the_day_from_the_end():
    cells = [
        f"2026-01-05 {hours}" for hours in ("1:00-2:00 pm", "11-12 pm", "12-1 pm", "11-12 am", "12-1 am")
    ]
    assert [start[6:8] for start in starts(*cells)] == ["13", "11", "12", "23", "00"]


@pytest.mark.parametrize("joint", [" ", "T"])
@pytest.mark.parametrize("minutes", [15, 30, 60, 240])
def test_whole_days_of_ranges_and_of_offsets(joint, minutes):
    length = timedelta(minutes=minutes)
    times = [datetime(2026, 1, 5) + n * length for n in range(1440 // minutes)]
    in_utc = [f"{time + timedelta(hours=5):%m-%d %H:%M}" for time in times]
    ranges = [f"{time:%Y-%m-%d}{joint}{time:%H:%M}-{time + length:%H:%M}" for time in times]
    assert starts(*ranges, zone="America/New_York", minutes=minutes) == in_utc
    assert starts(*(f"{time:%Y-%m-%d}{joint}{time:%H:%M}-05:00" for time in times), minutes=minutes) == in_utc


@pytest.mark.parametrize(
    ("cell", "start"),
    [
        ("2026-01-05T09:00:00-05:00", "14:00"),
        ("2026-01-05 09:00:00-10:00", "19:00"),
        ("2026-01-05 04:00:00-05", "09:00"),
        ("2026-01-05 09:00-05:00", "14:00"),
        ("2026-01-05T00:00-05:00", "05:00"),
        ("2026-01-05 04:00 -0500", "09:00"),
        ("2026-01-05 04:00 GMT-5", "09:00"),
    ],
)
def test_an_offset_is_still_an_offset(cell, start):
    assert starts(cell) == [f"01-05 {start}"]


@pytest.mark.parametrize(
    ("cells", "zone"),
    [
        (["2026-01-05T09:00-10:00"], "UTC"),
        (["2026-01-05 09:00-10:00"], "Pacific/Honolulu"),
        (["2026-01-05 09:00-11:00"], "UTC"),
        (["2026-01-05 09:00-08:00", "2026-01-05 14:00-15:00"], "UTC"),
    ],
)
def test_what_could_be_either_is_refused_with_both_spellings(cells, zone):
    with pytest.raises(ValueError, match=r"range or .* offset.*'09:00 to \d\d:00'.*'09:00:00-\d\d:00'"):
        starts(*cells, zone=zone)


@pytest.mark.parametrize("joint", [" ", "T"])
@pytest.mark.parametrize("hours", [(9, 10, 11), (8, 9, 10, 11), range(6, 14)])
def test_one_slip_in_a_file_of_ranges_is_refused_and_never_read_as_an_offset(joint, hours):
    for slipped, wrong_end in product(hours, range(1, 13)):
        if wrong_end != slipped + 1:
            ends = [wrong_end if hour == slipped else hour + 1 for hour in hours]
            with pytest.raises(ValueError, match="range"):
                starts(*(f"2026-03-02{joint}{a:02}:00-{b:02}:00" for a, b in zip(hours, ends, strict=True)))


def test_the_refusal_of_a_good_range_names_the_slip():
    with pytest.raises(ValueError, match="also has '10:00-10:00'"):
        starts("2026-03-02 09:00-10:00", "2026-03-02 10:00-10:00", "2026-03-02 11:00-12:00")


@pytest.mark.parametrize(
    ("cell", "words"),
    [
        ("2026-01-05 09:00-09:15", "15 minutes, but period_minutes is 60"),
        ("2026-01-05 14:00-16:00", "120 minutes, but period_minutes is 60"),
        ("2026-01-05 09:00 - 2026-01-05 08:00", "does not end after it starts"),
        ("2026-03-29 02:00-03:00", "never occurs"),
        ("2026-10-25 02:00-03:00", "occurs twice"),
    ],
)
def test_a_range_that_is_no_period_is_refused(cell, words):
    with pytest.raises(ValueError, match=words):
        starts(cell, zone="Europe/Berlin")


def test_ranges_on_the_days_that_clocks_change():
    spring = [f"2026-03-29 {hours}" for hours in ("00:00-01:00", "01:00-03:00", "03:00-04:00", "04:00-05:00")]
    assert [start[6:8] for start in starts(*spring, zone="Europe/Berlin")] == ["23", "00", "01", "02"]
    autumn = [f"2026-10-25 {hours}" for hours in ("01:00-02:00", "02:00-03:00+02:00", "02:00-03:00+01:00")]
    assert [start[6:8] for start in starts(*autumn, zone="Europe/Berlin")] == ["23", "00", "01"]


def test_a_gateway_reads_ranges_and_never_guesses_their_zone(market):
    market.settings('time_zone = "Europe/Berlin"')
    market.write("bids.csv", f"{HEADER}\n2026-01-05 09:00-10:00,a,1,sell,10,0\n")
    (row,) = read_bid_rows(market.folder / "bids.csv")
    assert (row["period"], row["quantity"]) == ("2026-01-05T08:00:00Z", 0)
    (market.folder / "market.toml").unlink()
    with pytest.raises(InputError, match="names no time zone"):
        read_bid_rows(market.folder / "bids.csv")
