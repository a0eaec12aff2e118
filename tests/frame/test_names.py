"""One installed name, and a command line that a newcomer can find their way in."""

import ast
import subprocess
import sys
import tomllib
from collections import Counter

from gridclear import __all__ as PUBLIC_NAMES
from tests.conftest import ROOT
from tests.live.processes import gridclear


def test_a_users_own_modules_neither_break_ours_nor_are_hidden(tmp_path):
    for name in ("engine", "gateways", "replay"):
        (tmp_path / f"{name}.py").write_text("OWNER = 'user'\n")
    code = "from gridclear import *; import engine, gateways, replay; print(engine.OWNER, replay.OWNER)"
    run = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True)
    assert run.stdout == "user user\n", run.stderr


def test_dir_lists_the_api_and_loads_none_of_it():
    code = "import gridclear, sys; print(*dir(gridclear)); print(*sys.modules)"
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    listed, loaded = (line.split() for line in run.stdout.splitlines())
    assert [name for name in listed if name[0] != "_"] == PUBLIC_NAMES
    assert not [name for name in loaded if name.startswith(("gridclear.", "numpy", "pandas", "plotly"))]


def test_the_version_is_the_projects():
    release = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    assert gridclear("--version").stdout.decode().startswith(f"gridclear {release} ")


def test_help_groups_the_commands_by_who_uses_them():
    shown = gridclear("--help").stdout.decode()
    order = ["For everyone", "clear", "For participants", "gateway", "For operators", "serve", "For auditors"]
    places = [shown.index(f" {word} ") for word in order]
    assert places == sorted(places)


def test_no_two_classes_share_a_name():
    paths = [
        path for top in ("engine", "gateways", "replay", "gridclear") for path in (ROOT / top).rglob("*.py")
    ]
    nodes = [node for path in {path.resolve() for path in paths} for node in ast.parse(path.read_text()).body]
    names = Counter(node.name for node in nodes if isinstance(node, ast.ClassDef))
    names["Market"] -= 1  # the engine's state machine, and the public name for a market's tables
    assert [name for name, count in names.items() if count > 1] == []
