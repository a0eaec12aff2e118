"""Each strategy as a gateway, through a real broker."""

import asyncio
import json
import re
import subprocess
import sys
from contextlib import contextmanager

import pytest
from pytest import approx

from gridclear import Client, Operator
from gridclear.engine.files.bids import read_bid_rows
from gridclear.engine.mqtt.link import Link
from gridclear.example_folders import example_folder
from tests.live.processes import COMMAND, PATIENCE_S, Engine, gridclear
from tests.strategies.markets import AT, CROSSOVER, FOUR_BUS, OF_A, TWO_SELLERS, strategy

pytestmark = pytest.mark.slow


@contextmanager
def serving(folder, tmp_path, flags=("--manual-gates",)):
    engine = Engine(folder, tmp_path / "state", flags)
    try:
        yield engine
    finally:
        engine.kill()


async def settled(folder, tmp_path, name, arguments, first=(), prices=None):
    """Others bid as in the folder, or at `prices`. The gate closes once the strategy has its receipts."""
    rows = read_bid_rows(folder / "bids.csv")
    with serving(folder, tmp_path) as engine:
        async with (
            asyncio.timeout(PATIENCE_S),
            Client(engine.url, {r["participant"] for r in rows}) as others,
        ):
            for row in rows:
                if (owner := row.pop("participant")) != name or row["bid"] in first:
                    await others.bid([row | (prices or {}).get(owner, {})], owner)
            command = [*COMMAND, "strategy", *map(str, arguments), "--live", engine.url, "--json"]
            gateway = await asyncio.create_subprocess_exec(*command, stdout=subprocess.PIPE)
            reports, periods = [], len({row["period"] for row in rows})
            async for line in gateway.stdout:
                reports.append(json.loads(line))
                if [r.get("type") for r in reports[-periods:]] == ["offered"] * periods:
                    async with Operator(engine.url) as operator:
                        await operator.close_gate(AT)
            assert await gateway.wait() == 0
    return [report for report in reports if report.get("type") == "settled"]


async def test_best_bid_earns_what_it_foresaw_and_cancels_what_it_withholds(tmp_path):
    folder = FOUR_BUS / "high-demand"
    (report,) = await settled(folder, tmp_path, "A", ["best-bid", folder, *OF_A], first=["1-3"])
    assert report["profit"] == approx(22111.17, abs=0.05)
    assert "1-3" not in report["awards"]


async def test_the_equilibrium_bid_earns_the_equilibrium_profit(tmp_path):
    arguments = ["equilibrium", TWO_SELLERS, "--participant", "east"]
    (report,) = await settled(TWO_SELLERS, tmp_path, "east", arguments, prices={"west": {"price": 11.6327}})
    assert report["profit"] == approx(270.7, abs=0.05)


async def test_a_reshaped_commitment_bid_wins_the_peak(tmp_path):
    arguments = ["crossover", CROSSOVER, "--participant", "g4", "--rival", "g1", "--cross-at", 300]
    reports = await settled(CROSSOVER, tmp_path, "g4", arguments)
    assert [report["awards"]["1"] for report in reports] == approx([0, 0, 500, 400])


async def test_a_learner_declares_its_contracts_too(tmp_path):
    folder = example_folder("bundled")
    learn = [
        "strategy",
        "learn",
        folder,
        "--participant",
        "North Coal",
        "--population",
        4,
        "--generations",
        1,
    ]
    with serving(folder, tmp_path) as engine:
        async with asyncio.timeout(PATIENCE_S), Operator(engine.url) as operator:
            command = [*COMMAND, *map(str, learn), "--live", engine.url, "--json"]
            gateway = await asyncio.create_subprocess_exec(*command, stdout=subprocess.PIPE)
            reports = []
            async for line in gateway.stdout:
                reports.append(json.loads(line))
                if reports[-1]["type"] == "offered":
                    await operator.close_gate(reports[-1]["period"])
            assert await gateway.wait() == 0
    assert (reports[0]["offers"].keys(), reports[1]["awards"].keys()) == ({"1"}, {"1", "works"})


def test_a_plan_that_the_market_rejects_is_reported(tmp_path):
    (folder := tmp_path / "one-bus").mkdir()
    (folder / "market.toml").write_text('name = "one-bus"\nmechanism = "pool"\n')
    with serving(folder, tmp_path) as engine:
        run = gridclear("strategy", "best-bid", FOUR_BUS / "base", *OF_A, "--live", engine.url, status=2)
    assert b"bid 1-1 is rejected" in run.stdout


def test_a_learner_follows_the_clock_on_its_own_topics(tmp_path, monkeypatch):
    heard, subscribe = set(), Link.subscribe
    monkeypatch.setattr(
        Link, "subscribe", lambda link, topics: heard.update(topics) or subscribe(link, topics)
    )
    (own := tmp_path / "own").mkdir()
    (own / "market.toml").write_text('name = "own"\n')
    (own / "bids.csv").write_text(
        "period,participant,bid,side,price,quantity\n2020-01-01T00:00Z,ann,1,sell,9,5\n"
    )
    (market := tmp_path / "market").mkdir()
    (market / "market.toml").write_text('name = "test"\n')
    with serving(market, tmp_path, ["--clock-speed", "2400"]) as engine:
        reports = strategy(
            *("learn", own, "--participant", "ann", "--market", "test", "--plot", tmp_path / "trials.png"),
            *("--population", 4, "--generations", 1, "--live", engine.url),
        )
    assert "settled" in [report["type"] for report in reports]
    assert reports[-1]["type"] == "learned"
    assert heard == {
        f"gridclear/test/{t}" for t in ("out/ann", "public/status", "public/runs", "public/head")
    }


def test_the_monitor_catches_the_learners_mark_up():
    script = [sys.executable, TWO_SELLERS / "learn_live.py"]
    output = subprocess.run(script, capture_output=True, text=True, check=True, timeout=600).stdout
    at_cost, learned = map(float, re.findall(r"Lerner index (\S+)", output))
    assert at_cost == 0
    assert 0.05 < learned < 0.15
    assert list(map(float, re.findall(r"to add (\S+)", output))) == approx([1.63] * 2, abs=0.5)
