import csv
import json
import os
import pty
import re
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing, suppress

import openpyxl
import pytest

import gridclear
from gridclear.engine.model.grid import Grid
from gridclear.engine.model.names import slug
from gridclear.engine.model.rules import Rules
from gridclear.engine.model.setup import Setup
from gridclear.replay import spreadsheets
from gridclear.replay.history.listings import listings
from gridclear.replay.history.stored import open_history
from gridclear.replay.history.tables import tables
from tests.conftest import ROOT
from tests.live.processes import COMMAND
from tests.results.markets import BUYER, FIRST, LINE, RIVAL, SELLER, invoke, write_market


def read(folder, name, *columns):
    with (folder / f"{name}.csv").open(encoding="utf-8-sig", newline="") as file:
        return [tuple(row[c] for c in columns) for row in csv.DictReader(file) if row["period"] == FIRST]


def test_the_tables_hold_the_figures_worked_by_hand(state, tmp_path):
    invoke("export", state, "-o", tmp_path)
    assert set(read(tmp_path, "statements", "participant", "net")) == {
        ("'" + SELLER, "1800.0"),
        (RIVAL, "1600.0"),
        (BUYER, "-3400.0"),
    }
    assert read(tmp_path, "awards", "bid", "award_mw")[:2] == [("cheap", "60.0"), ("'@stuck", "0.0")]
    assert read(tmp_path, "prices", "bus", "price") == [("north", "10.0"), ("south", "30.0")]
    assert read(tmp_path, "flows", "line", "loading", "binding") == [(LINE, "1.0", "true")]
    assert read(tmp_path, "steps", "price", "ended_at") == [("30.0", LINE), ("40.0", "secret-c")]
    assert read(tmp_path, "periods", "local_time") == [("2026-01-05T01:00:00+01:00",)]


def test_a_workbook_keeps_names_as_text_and_goes_on_past_a_full_sheet(state, tmp_path, monkeypatch):
    monkeypatch.setattr(spreadsheets, "SHEET_ROWS", 5)
    invoke("export", state, "-o", tmp_path / "day.xlsx")
    book = openpyxl.load_workbook(tmp_path / "day.xlsx")
    rows = [row for name in ("statements", "statements 2") for row in book[name].iter_rows(min_row=2)]
    assert sorted((row[1].value, row[-1].value) for row in rows) == sorted(
        2 * [(SELLER, 1800), (RIVAL, 1600), (BUYER, -3400)]
    )
    assert not [cell for sheet in book for row in sheet for cell in row if cell.data_type == "f"]


def test_a_participant_gets_what_it_was_sent_and_nothing_of_the_others(state, tmp_path):
    invoke("export", state, "-o", tmp_path, "--participant", slug(SELLER))
    text = "".join(file.read_text("utf-8") for file in tmp_path.iterdir())
    assert not [word for word in ("onerror", "town", "secret", "77.77", "south", "3400") if word in text]
    with open_history(state) as history:
        sent = next(history.events(slug(SELLER), "steps"))
    columns = ("step", "bid", "mw", "energy", "ended_by", "ended_at")
    assert read(tmp_path, "step_entries", *columns) == list(
        zip(*(map(str, sent[c]) for c in columns), strict=True)
    )


def test_bad_input_is_named_and_leaves_nothing(state, tmp_path):
    with pytest.raises(gridclear.InputError, match=r"'=1 Čez' is not in this journal.*=1\+1 Čez"):
        invoke("export", state, "-o", tmp_path / "out", "--participant", "=1 Čez")
    assert not list(tmp_path.iterdir())
    broken = shutil.copytree(state, tmp_path / "broken")
    with pytest.raises(gridclear.InputError, match="not empty"):
        invoke("export", state, "-o", tmp_path)
    with closing(sqlite3.connect(broken / "journal.sqlite")) as db, db:
        db.execute("UPDATE events SET payload = x'c1' WHERE type = 'trace'")
    with pytest.raises(gridclear.InputError, match="gridclear replay"):
        invoke("export", broken, "-o", tmp_path / "out")
    assert list(tmp_path.iterdir()) == [broken]


def test_the_first_journal_format_exports(tmp_path):
    state = shutil.copytree(ROOT / "tests/journal/format-1", tmp_path / "state")
    invoke("export", state, "-o", tmp_path / "out")
    assert read(tmp_path / "out", "flows", "line", "binding")[-1] == ("ac", "true")


def test_python_gets_the_results_of_the_command_and_the_tables_as_frames(folder):
    results = gridclear.clear(folder)
    printed = [json.loads(line) for line in invoke("clear", folder, "--json").splitlines()]
    assert [result.awards for result in results] == [line["awards"] for line in printed]
    assert isinstance(results[0], gridclear.Result) and results[-1].settlements[SELLER].net == 1800
    frames = results.frames()
    assert frames["statements"].groupby("participant").net.sum()[BUYER] == -6800
    assert frames["step_entries"].groupby("participant").energy.sum()[BUYER] == -6800
    assert str(frames["prices"].period.dt.tz) == "UTC"
    assert frames["ees"].ees.dtype == frames["contingencies"].probability.dtype == float


def test_a_mechanism_with_no_trace_gives_no_steps(tmp_path):
    frames = gridclear.clear(write_market(tmp_path / "pool", 'mechanism = "pool"')).frames()
    assert frames["steps"].empty and frames["awards"].award_mw.sum() == pytest.approx(400)


def test_frames_say_what_to_install(folder, monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(ImportError, match="`pandas` extra"):
        gridclear.clear(folder).frames()


def test_the_manual_lists_every_column_and_key():
    page = (ROOT / "docs/results.md").read_text()
    rows = {}
    invoices = (ROOT / "docs/console.md").read_text().split("## Invoices")[1]
    for name, row in re.findall(r"^\| `(\w+)` \|(.*)", page.split("## From")[0] + invoices, re.M):
        rows[name] = rows.get(name, "") + row
    for table in (*tables([Setup(Rules("test", "joint"), Grid())]), *listings()):
        columns = set(table.columns) - {"period"}
        assert not [column for column in columns if f"`{column}`" not in rows[table.name]], table.name
    assert not [key for key in gridclear.Result.__struct_fields__ if f"`{key}`" not in page]


@pytest.mark.slow
def test_progress_shows_on_a_terminal_and_stays_out_of_the_output(folder):
    screen, terminal = pty.openpty()
    command = [*COMMAND, "clear", folder, "--json"]
    environment = os.environ | {"TERM": "xterm"}
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=terminal, env=environment) as process:
        os.close(terminal)
        shown = b""
        with suppress(OSError):  # how Linux ends a terminal's output
            while chunk := os.read(screen, 4096):
                shown += chunk
        os.close(screen)
        printed = process.stdout.read()
    assert b"clearing" in shown and b"100%" in shown
    piped = subprocess.run(command, capture_output=True)
    assert (piped.stdout, piped.stderr) == (printed, b"")
