"""Whole days through a broker and gateways give the bytes that `clear` gives."""

import asyncio
import json

import pytest

from gridclear import Operator, feed_journal
from gridclear.engine.files.omie import import_omie
from gridclear.example_folders import example_folder
from tests.live.processes import gridclear

slow = pytest.mark.slow


async def results_of(operator, count):
    results = []
    async for event in operator.events():
        if hasattr(event, "result"):
            results.append(event.result)
        if len(results) == count:
            return results
    return None


async def run_live(serve, folder, broker):
    cleared = gridclear("clear", folder, "--json").stdout
    expected = [json.loads(line) for line in cleared.splitlines()]
    engine = serve(folder, broker)
    assert b" 0 rejected" in gridclear("gateway", folder, "--broker", engine.url).stdout
    async with asyncio.timeout(300), Operator(engine.url) as operator:
        for result in expected:
            assert (await operator.close_gate(result["period"])).accepted == 1
        assert await results_of(operator, len(expected)) == expected
    engine.stop()
    assert gridclear("replay", engine.state, "--json").stdout == cleared
    return expected


async def test_the_example_day(serve):
    assert len(await run_live(serve, example_folder("rts24"), "embedded")) == 24


@slow
async def test_the_rts_day(serve, shared):
    assert len(await run_live(serve, shared / "cases" / "rts-day", "mosquitto")) == 24


@pytest.mark.parametrize("hours", [1, pytest.param(24, marks=slow)])
async def test_the_omie_day(serve, shared, tmp_path, hours):
    folder = tmp_path / "omie"
    import_omie(next((shared / "data" / "omie").glob("curva*")), folder)
    header, *rows = (folder / "bids.csv").read_text("utf-8").splitlines(keepends=True)
    periods = sorted({row.split(",")[0] for row in rows})[:hours]
    (folder / "bids.csv").write_text(header + "".join(r for r in rows if r.split(",")[0] in periods), "utf-8")
    results = await run_live(serve, folder, "mosquitto" if hours == 1 else "embedded")
    assert results[0]["welfare"] == pytest.approx(7_103_785.84, abs=0.01)
    if hours == 24:
        assert sum(result["welfare"] for result in results) == pytest.approx(201_248_750.32, abs=0.15)


@pytest.fixture(scope="module", params=["rts24", pytest.param("rts24-joint", marks=slow)])
def example(request):
    return example_folder(request.param)


@pytest.fixture(scope="module")
def recorded(tmp_path_factory, example):
    state = tmp_path_factory.mktemp("recorded")
    return state, gridclear("clear", example, "--json", "--state", state).stdout


async def test_a_recorded_day_can_be_fed_to_a_live_market(serve, example, recorded):
    engine = serve(example, "mosquitto")
    started = asyncio.get_running_loop().time()
    assert (await feed_journal(recorded[0], engine.url, speed=23 * 3600 / 2)).rejected == 0
    assert asyncio.get_running_loop().time() - started >= 2
    engine.stop()
    assert gridclear("replay", engine.state, "--json").stdout == recorded[1]


@pytest.mark.parametrize(
    "env",
    [
        {
            "PYTHONHASHSEED": "1",
            "OPENBLAS_CORETYPE": "Prescott",
            "OMP_NUM_THREADS": "1",
            "NUMBA_NUM_THREADS": "1",
        },
        pytest.param(
            {"PYTHONHASHSEED": "2", "NUMBA_CPU_NAME": "generic", "OMP_NUM_THREADS": "4"}, marks=slow
        ),
    ],
    ids=["other blas", "generic cpu"],
)
def test_replay_gives_the_same_bytes_on_another_machine(recorded, env):
    assert gridclear("replay", recorded[0], "--json", env=env).stdout == recorded[1]


def test_clear_will_not_write_into_another_journal(recorded):
    run = gridclear("clear", example_folder("rts24"), "--state", recorded[0], status=2)
    assert b"holds a journal already" in run.stderr


def test_clear_prints_names_as_text_and_times_on_request(tmp_path):
    (tmp_path / "market.toml").write_text('name = "m"\n')
    (tmp_path / "bids.csv").write_text(
        "period,participant,bid,side,price,quantity\n"
        "2026-01-05T00:00:00Z,[red]ann[/x],1,sell,10,5\n2026-01-05T00:00:00Z,bob,1,buy,30,5\n"
    )
    table = gridclear("clear", tmp_path, "--timings").stdout.decode()
    assert "[red]ann[/x]" in table and "-100.00" in table and "auction" in table


def test_the_demo_clears_a_day_and_replays_it():
    shown = gridclear("demo", "--seconds", 2).stdout.decode()
    assert shown.count("  cleared ") == 24 and "cut back" in shown and "replays exactly" in shown


@slow
def test_the_demo_runs_a_joint_market():
    shown = gridclear("demo", "--mechanism", "joint", "--seconds", 2).stdout.decode()
    assert "Opening rts24-joint" in shown and shown.count("  cleared ") == 24 and "replays exactly" in shown
