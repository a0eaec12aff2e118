import re

import pytest

from tests.conftest import ROOT
from tests.studies.markets import command, study, written


@pytest.mark.slow
def test_the_plan_in_the_manual_brings_in_a_newcomer(tmp_path):
    text = (ROOT / "docs/studies.md").read_text()
    command("clear", ROOT / "examples/rts24", "--state", tmp_path / "day")
    plan = written(tmp_path / "p.toml", re.findall(r"```toml\n(.+?)```", text, re.DOTALL)[0])
    (row,) = study("what-if", tmp_path / "day", plan, "--period", "2026-01-05T18:00Z")
    assert row["net_change"]["newcomer"] > 0
