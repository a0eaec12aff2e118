"""Small market folders, each with its right answer in expected.json."""

import json

import pytest
from typer.testing import CliRunner

from gridclear.cli import build_app
from gridclear.engine.model.errors import InputError
from tests.conftest import ROOT

CASES = sorted((ROOT / "tests" / "cases").iterdir())


def run(*words):
    done = CliRunner().invoke(build_app(), list(map(str, words)), catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return done


def check(want, got):
    """A number holds within 1e-4, [number, margin] within that, and ">= number" from there up."""
    if isinstance(want, dict):
        for key, value in want.items():
            check(value, got[key])
    elif isinstance(want, list) and want and not isinstance(want[0], str):
        assert got == pytest.approx(want[0], abs=want[1])
    elif isinstance(want, str) and want.startswith(">= "):
        assert got >= float(want[3:])
    else:
        assert got == (pytest.approx(want, abs=1e-4) if type(want) in (int, float) else want)


@pytest.mark.parametrize("folder", CASES, ids=lambda folder: folder.name)
def test_it_gives_its_right_answer(folder, tmp_path):
    expected = json.loads((folder / "expected.json").read_text())
    if "import" in expected:
        kind, source, *flags = expected["import"]
        run("import", kind, folder / source, folder := tmp_path / "market", *flags)
    if "error" in expected:
        with pytest.raises(InputError) as refused:
            run("clear", folder, "--json")
        assert all(word in str(refused.value) for word in expected["error"])
        return
    done = run("clear", folder, "--json")
    for want, line in zip(expected["periods"], done.stdout.splitlines(), strict=True):
        check(want, json.loads(line))
    assert all(word in done.stderr for word in expected.get("warning", ()))


@pytest.mark.slow
def test_the_rts_day_gives_its_right_answers(shared):
    """In two hours the case's cost has idle units turn down their rivals' plant, which no longer counts."""
    folder = shared / "cases" / "rts-day"
    hours = json.loads((folder / "expected.json").read_text())["periods"]
    results = map(json.loads, run("clear", folder, "--json").stdout.splitlines())
    for hour, (want, got) in enumerate(zip(hours, results, strict=True)):
        if hour in (6, 22):
            want["remedial"]["expected_cost"][1] = 1.5
        check(want, got)
