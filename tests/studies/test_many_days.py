import gc
import os
import pickle
import shutil
import signal
import socket
import sqlite3
import subprocess
import sys
import tracemalloc
from collections import deque
from contextlib import closing
from functools import partial

import msgpack
import pytest

from gridclear.engine.journal.blocks import BLOCK_BYTES
from gridclear.engine.journal.reader import JournalReader
from gridclear.engine.journal.store import Store
from gridclear.engine.market.clearing import clear_gate
from gridclear.engine.model.errors import ClearingError, InputError
from gridclear.replay import ahead
from gridclear.replay.harness import audit_folder, audit_store
from gridclear.replay.history.stored import History
from gridclear.replay.parallel import Workers
from gridclear.replay.studies.market_power import market_power
from gridclear.replay.studies.recorded import Archive, open_archive
from gridclear.replay.studies.run import Run
from tests.conftest import ROOT
from tests.simulator import checks
from tests.studies.markets import command, journal, meshed, written


def days(state, count):
    return journal(state, *meshed(1, range(0, 24 * count, 6)))


@pytest.fixture(scope="module")
def week(tmp_path_factory):
    return days(tmp_path_factory.mktemp("days") / "s", 7)


@pytest.fixture
def live_day(tmp_path):
    """A copy, as even a reader leaves files beside a journal."""
    return shutil.copytree(ROOT / "tests/journal/format-1", tmp_path / "live")


@pytest.mark.parametrize("live", [False, True])
def test_an_audit_uses_the_clearings_made_ahead(week, live_day, monkeypatch, live):
    def over_a_wire(_, work, tasks):
        return (pickle.loads(pickle.dumps(work(pickle.loads(pickle.dumps(task))))) for task in tasks)

    state, cleared = live_day if live else week, []
    monkeypatch.setattr(ahead, "clear_gate", lambda gate: cleared.append(gate.period) or clear_gate(gate))
    monkeypatch.setattr(Workers, "map", over_a_wire)
    audit = audit_folder(state, workers=Workers())
    assert audit.ok
    assert audit == audit_folder(state)
    assert len(cleared) == audit.periods > 0


@pytest.mark.parametrize("price", [1.0, float("nan"), "text"])
def test_an_altered_event_does_not_steer_the_audit(tmp_path, price):
    state = days(tmp_path / "s", 1)
    with closing(sqlite3.connect(state / "journal.sqlite")) as db, db:
        book = [each for each in JournalReader(Store(db, "")).events() if each.type == "book"][1]
        event = msgpack.unpackb(book.payload)
        event["bids"][0]["price"] = price
        db.execute("UPDATE events SET payload = ? WHERE id = ?", (msgpack.packb(event), book.id))
    audit = audit_folder(state, workers=Workers())
    assert "(book)" in audit.difference
    assert audit == audit_folder(state)


def test_a_journal_of_live_messages_is_read_as_it_cleared(live_day):
    with open_archive(live_day) as archive:
        pairs = [(clear_gate(each.gate).results, each.results) for each in archive]
    assert pairs
    assert all(again == recorded for again, recorded in pairs)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["regional", "assignment", "bundled", "commitment", "pool"])
def test_every_mechanism_is_read_as_it_cleared(tmp_path, name, monkeypatch):
    command("clear", ROOT / "examples" / name, "--state", tmp_path / "s")
    with open_archive(tmp_path / "s") as archive:
        assert all(clear_gate(each.gate).results == each.results for each in archive)
    cleared = []
    monkeypatch.setattr(ahead, "clear_gate", lambda gate: cleared.append(gate.period) or clear_gate(gate))
    monkeypatch.setattr("gridclear.replay.parallel.ALONE_SECONDS", 1e9)
    assert audit_folder(tmp_path / "s", workers=Workers()).ok
    assert len(cleared) == archive.gates
    assert command("study", "market-power", tmp_path / "s", "--json").count('"hhi"') > 0


@pytest.mark.slow
def test_outages_failures_and_changes_of_rules_are_read_as_they_cleared(monkeypatch):
    lost = []

    def audit(store):
        for each in Archive(History(JournalReader(store))):
            assert clear_gate(each.gate).results == each.results
            lost.extend(each.gate.out.lines)
        return audit_store(store, workers=Workers())

    monkeypatch.setattr("gridclear.replay.parallel.ALONE_SECONDS", 1e9)
    monkeypatch.setattr(checks, "audit_store", audit)
    for seed in range(30):
        checks.simulate(seed)
    assert lost


def test_progress_counts_gates(week):
    seen = []
    with open_archive(week) as archive:
        deque(market_power(Run(archive, Workers(1), lambda *both: seen.append(both))), maxlen=0)
    assert seen == [(4 * day, 28) for day in range(1, 8)]


def test_workers_and_a_scheduler_exclude_each_other_and_dask_is_optional(week, monkeypatch):
    with pytest.raises(InputError, match="not both"):
        command("replay", week, "--workers", 2, "--scheduler", "x")
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match=r"gridclear\[dask\]"):
        command("replay", week, "--scheduler", "x")


def die_once(marker, work, task):
    """The third task to start kills its worker."""
    for number in range(3):
        try:
            marker.with_suffix(f".{number}").touch(exist_ok=False)
        except FileExistsError:
            continue
        if number == 2:
            os.kill(os.getpid(), signal.SIGKILL)
        break
    return work(task)


def always_die(_):
    os.kill(os.getpid(), signal.SIGKILL)


def same_with_killed_workers(week, tmp_path, monkeypatch, *flags):
    plan = written(tmp_path / "p.toml", '[[lines]]\nline = "l0"\nlimit = 99')
    commands = [("replay", week, "--json"), ("study", "what-if", week, plan, "--json")]
    alone, real = [command(*words, "--workers", 1) for words in commands], Workers.map
    monkeypatch.setattr(ahead, "clear_gate", None)  # the audit must not fall back on clearing here
    for number, (words, expected) in enumerate(zip(commands, alone, strict=True)):
        marker = tmp_path / f"killed{number}"
        monkeypatch.setattr(
            Workers, "map", lambda s, work, tasks, m=marker: real(s, partial(die_once, m, work), tasks)
        )
        assert command(*words, *flags) == expected
        assert expected.count("\n") == 28
        assert marker.with_suffix(".2").exists()


@pytest.mark.slow
def test_local_cores_give_the_same_also_when_a_worker_is_killed(week, tmp_path, monkeypatch):
    same_with_killed_workers(week, tmp_path, monkeypatch, "--workers", 2)


@pytest.mark.slow
def test_a_task_that_kills_every_worker_ends_the_run():
    with pytest.raises(ClearingError, match="workers died"):
        list(Workers(2).map(always_die, [1]))


@pytest.mark.slow
def test_a_dask_cluster_gives_the_same_also_when_a_worker_is_killed(week, tmp_path, monkeypatch):
    from distributed import LocalCluster

    local = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "scheduler_kwargs": {"dashboard": False},
    }
    with LocalCluster(n_workers=2, threads_per_worker=1, local_directory=tmp_path, **local) as cluster:
        same_with_killed_workers(week, tmp_path, monkeypatch, "--scheduler", cluster.scheduler_address)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("address", "status", "cause"),
    [("nonsense://", 2, "must be like"), ("", 2, "must be like"), ("tcp://127.0.0.1:{}", 3, "cannot reach")],
)
def test_a_scheduler_that_is_not_there_is_named(week, address, status, cause):
    code = "import replay.cluster as c, gridclear.cli as cli; c.WAIT_SECONDS = 1; cli.main()"
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        words = ["replay", week, "--scheduler", address.format(deaf.getsockname()[1])]
        ran = subprocess.run([sys.executable, "-c", code, *words], capture_output=True, text=True)
    assert (ran.returncode, cause in ran.stderr, "Traceback" in ran.stderr) == (status, True, False), (
        ran.stderr
    )


@pytest.mark.slow
def test_memory_does_not_grow_with_the_days(tmp_path, monkeypatch):
    monkeypatch.setattr("gridclear.engine.journal.reader.PAGE_EVENTS", 8)  # so that both journals fill a page

    def audit(state, progress):
        assert audit_folder(state, (), progress, Workers(2), emit=partial(deque, maxlen=0)).ok

    def monitor(state, progress):
        with open_archive(state) as archive:
            deque(market_power(Run(archive, Workers(1), progress)), maxlen=0)

    def held_at_the_end(work, state):
        held = []

        def progress(done, total):
            if done == total:
                gc.collect()  # which also empties the interpreter's free lists
                held.append(tracemalloc.get_traced_memory())

        tracemalloc.start()
        try:
            work(state, progress)
        finally:
            tracemalloc.stop()
        return held[0]

    short, long = days(tmp_path / "a", 10), days(tmp_path / "b", 100)
    for work in (audit, monitor):
        work(short, None)
        (few, few_peak), (many, many_peak) = held_at_the_end(work, short), held_at_the_end(work, long)
        assert many < few + 60_000 + BLOCK_BYTES  # the further results alone take 700,000 bytes
        assert many_peak < few_peak + 1_000_000  # so tasks are not all read at the start
