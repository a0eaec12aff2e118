"""The units and container files cannot run here, so their commands are held against the real ones."""

import json
import re
import shlex

import pytest
import typer

from gridclear.cli import build_app
from tests.conftest import ROOT


@pytest.mark.parametrize(
    ("name", "pattern", "split"),
    [
        ("gridclear.service", r"^ExecStart=\S+ (.*)", shlex.split),
        ("Dockerfile", r"^CMD (.*)", json.loads),
        ("compose.yaml", r"command: \[(.*)\]", lambda text: shlex.split(text.replace(",", " "))),
    ],
)
def test_each_starts_the_engine_with_flags_that_exist(name, pattern, split):
    verb, *arguments = split(re.search(pattern, (ROOT / "deploy" / name).read_text(), re.M)[1])
    options = typer.main.get_command(build_app()).commands[verb].make_context(verb, arguments).params
    assert (options["monitor_port"], options["monitor_listen"]) == (9464, None)
    assert options["url"] is None or options["url"].startswith("mqtts://")
