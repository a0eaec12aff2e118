"""Damaged copies of good files give a result, or a refusal that names the file. They never crash."""

import os
import random
import re
from datetime import timedelta

import pytest

from gridclear.engine.files.check import check_folder
from gridclear.engine.files.matpower_market import import_matpower
from gridclear.engine.files.periods import PeriodReader
from gridclear.engine.model.errors import InputError
from tests.files.conftest import HEADER, T0
from tests.files.test_matpower import CASE

SEEDS = range(int(os.environ.get("DAMAGED_COPIES", 300)))
WORDS = [
    *[
        "",
        "0",
        "-0",
        "-1",
        "1e308",
        "-1e308",
        "1e-320",
        "1e999",
        "Inf",
        "-Inf",
        "NaN",
        "360",
        "9" * 30,
        "0.5",
    ],
    *[
        "dc",
        "24:00",
        "99",
        "0001",
        "9999",
        "-",
        "\u2013",
        " to ",
        "T",
        "Z",
        "+",
        "/",
        ":",
        "pm",
        "²",
        "٣",
        "é",
    ],
    *['"', "'", ",", ";", "\t", "\n", "\0", "[", "]", "{", "%", "...", "=", "#"],
]
TABLES = {
    "buses.csv": "bus,base_injection\n1,5\n2,-5\n3,0\n",
    "lines.csv": "line,from,to,reactance,limit,reverse_limit\na,1,2,0.1,50,20\nb,2,3,0.2,,\nc,1,3,-0.5,9,\n",
    "contingencies.csv": "contingency,lines,probability\nout,a+b,0.01\n",
    "bids.csv": "period,participant,bid,side,price (€/MWh),quantity,bus,class,availability\n"
    "2026-01-05 09:00-10:00,gas,1,sell,30,100,1,,0.99\n2026-01-05 09:00-10:00,town,1,buy,500,60,3,firm,\n"
    '2026-01-05T10:00:00Z,gas,1,sell,"1,030.5",0,1,,\n2026-01-05T10:00:00Z,pump,1,buy,9,5,2,flex,\n',
    "contingency_bids.csv": "period,participant,bid,action,price,quantity,bus\n"
    "25.01.2026 9:00,gas,r,shed,5,9,2\n",
}
PERIODS = [
    *["2026-03-29T01:00:00+01:00", "2026-10-25 01:00-02:00", "25.01.2026 23:00 - 26.01.2026 00:00"],
    *["1/25/26 3:00-4:00 PM", "Sunday, January 25th, 2026 3 pm", "46047.625", "20260125T150000Z"],
]
VERSION_1 = re.sub(r"mpc\.(version = '2';)?", "", CASE).replace("mpc =", "[baseMVA, bus, gen, branch] =")


def damaged(text, rng):
    for _ in range(rng.randint(1, 3)):
        at = rng.randrange(len(text) + 1)
        numbers = list(re.finditer(r"-?\d+(\.\d+)?", text))
        lines = text.split("\n")
        match rng.randrange(8):
            case 0:
                text = text[:at] + text[at + rng.choice([1, 1, 3, len(text)]) :]
            case 1:
                text = text[:at] + rng.choice(WORDS) + text[at:]
            case 2:
                line = lines.pop(rng.randrange(len(lines)))
                for _ in range(rng.randrange(3)):
                    lines.insert(rng.randrange(len(lines) + 1), line)
                text = "\n".join(lines)
            case _ if numbers:
                number = rng.choice(numbers)
                text = (
                    text[: number.start()] + rng.choice(WORDS[: rng.choice([14, 99])]) + text[number.end() :]
                )
    return text


def test_damaged_tables(market):
    market.settings('[[classes]]\nname = "flex"\n[[classes]]\nname = "firm"\navailability = 0.9')
    for name, text in TABLES.items():
        market.write(name, text)
    assert check_folder(market.folder).errors == []
    for seed in SEEDS:
        rng = random.Random(seed)
        name = rng.choice(list(TABLES))
        market.write(
            name, damaged(TABLES[name], rng).encode(rng.choice(["utf-8", "utf-16", "cp1252"]), "replace")
        )
        assert all(error.startswith(str(market.folder)) for error in check_folder(market.folder).errors), seed
        market.write(name, TABLES[name])


def test_damaged_registers(market):
    good = (
        "participant,unit,capacity (MW),bus,availability,side\n"
        "gas,1,100,1,0.99,\ngas,r,20.5,2,,sell\ntown,centre,60,3,,buy\n"
    )
    bids = f"{HEADER}\n{T0},gas,1,sell,30,100\n{T0},town,1,buy,500,60\n"
    market.write("buses.csv", TABLES["buses.csv"]).write("bids.csv", bids).write("units.csv", good)
    assert check_folder(market.folder).errors == []
    for seed in SEEDS:
        rng = random.Random(seed)
        market.write("units.csv", damaged(good, rng).encode(rng.choice(["utf-8", "utf-16"])))
        errors = check_folder(market.folder).errors
        assert all(error.startswith(str(market.folder)) for error in errors), seed
        if not errors:
            assert [bid.bus is not None for bid in market.bids()] == [True, True], seed
            assert all(0 <= unit.capacity_mw <= 1e7 for unit in market.setup().units), seed


@pytest.mark.parametrize("good", PERIODS)
def test_damaged_periods(good):
    for seed in SEEDS:
        rng = random.Random(seed)
        cell = damaged(good, rng)
        reader = PeriodReader([cell, good], None, rng.choice(["Europe/Berlin", None]), rng.choice([60, None]))
        try:
            assert reader.read(cell).utcoffset() == timedelta(0)
        except ValueError as error:
            assert re.match("is |has |does |could |names |never |occurs ", str(error)), cell


@pytest.mark.parametrize("good", [CASE, VERSION_1], ids=["version 2", "version 1"])
def test_damaged_matpower_cases(tmp_path, good):
    source = tmp_path / "case.m"
    source.write_text(good)
    assert import_matpower(source, tmp_path / "good").bids
    for seed in SEEDS:
        rng = random.Random(seed)
        source.write_text(damaged(good, rng))
        try:
            import_matpower(source, tmp_path / str(seed), rng.choice(["matpower", "pglib"]))
        except InputError as error:
            assert str(tmp_path) in str(error), seed
