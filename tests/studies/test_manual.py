import re
import shlex

import pytest

from tests.conftest import ROOT
from tests.studies.markets import command, study, written


@pytest.mark.slow
def test_the_manual_runs(tmp_path, monkeypatch):
    text = (ROOT / "docs/studies.md").read_text()
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    monkeypatch.chdir(tmp_path)
    lines = re.findall(r"^gridclear (.+)$", text, re.MULTILINE)
    assert len(lines) == 6
    assert all(command(*shlex.split(line)).strip() for line in lines)
    plan = written(tmp_path / "p.toml", re.findall(r"```toml\n(.+?)```", text, re.DOTALL)[0])
    (row,) = study("what-if", "day", plan, "--period", "2026-01-05T18:00Z")
    assert row["net_change"]["newcomer"] > 0
