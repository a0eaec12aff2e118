import re
import shlex
import shutil
import subprocess
import sys

import pytest

from gridclear.engine.model.errors import InputError
from tests.conftest import ROOT
from tests.strategies.markets import CROSSOVER, FOUR_BUS, OF_A, TWO_SELLERS, printed

BASE = FOUR_BUS / "base"
G4 = ("--participant", "g4", "--rival", "g1")
PAGES = [
    ROOT / "docs/strategies.md",
    *(folder / "README.md" for folder in (FOUR_BUS, TWO_SELLERS, CROSSOVER)),
]
DOCUMENTED = {
    line
    for page in PAGES
    for line in re.findall(r"^gridclear strategy (.*)", page.read_text().replace("\\\n", " "), re.M)
    if "--live" not in line
}


@pytest.mark.slow
@pytest.mark.parametrize("line", sorted(DOCUMENTED))
def test_a_documented_command_prints_and_plots(line, tmp_path, monkeypatch):
    monkeypatch.chdir(ROOT)
    assert "2026-01-05T" in printed(*shlex.split(line), "--plot", tmp_path / "plot.svg")
    assert "currency per" in (tmp_path / "plot.svg").read_text()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("best-bid", BASE, "--participant", "Z"), "'Z' has no bid"),
        (("best-bid", BASE, "--participant", "town"), "not a priced offer"),
        (("best-bid", BASE, "--participant", "B", *OF_A[2:]), "no row for bid '4-min'"),
        (("best-bid", BASE, BASE, *OF_A), "one --probability for each"),
        (("best-bid", BASE, BASE, *OF_A, "-p", 0.5, "-p", 0.6), "sum to 1"),
        (("best-bid", BASE, *OF_A, "-p", "nan"), "sum to 1"),
        (("best-bid", BASE, FOUR_BUS / "high-bid", "--participant", "B", "-p", 0.5, "-p", 0.5), "differ"),
        (("best-bid", BASE, *OF_A, "--cap", 200), "at most the market's own"),
        (("best-bid", BASE, *OF_A, "--period", "2027-01-01T00:00:00Z"), "not one of those bid for"),
        (("best-bid", TWO_SELLERS, "--participant", "east"), "has a slope"),
        (("best-bid", CROSSOVER, "--participant", "g1"), "needs mechanism = 'pool'"),
        (("equilibrium", BASE), "no seller whose offers all have a slope"),
        (("equilibrium", TWO_SELLERS, "--fuel", "east=0:1"), "NAME=PRICE:VALUE"),
        (("equilibrium", TWO_SELLERS, "--fuel", "town=1:1"), "not one of the strategic"),
        (("equilibrium", TWO_SELLERS, "--seller", "north"), "'north' has no bid"),
        (("equilibrium", TWO_SELLERS, *OF_A[2:]), "covers no bid"),
        (("learn", TWO_SELLERS, "--participant", "east"), "no use without --live"),
        (("learn", TWO_SELLERS, "--max-markup", "nan"), "above zero"),
        (("learn", CROSSOVER), "period by period"),
        (("crossover", CROSSOVER, *G4, "--unit", "u9"), "name one of 'u4'"),
        (("crossover", CROSSOVER, *G4, "--cross-at", 600), "both units' range"),
    ],
)
def test_bad_input_is_refused_with_its_cause(arguments, cause):
    with pytest.raises(InputError, match=re.escape(cause)):
        printed(*arguments)


@pytest.mark.parametrize(
    ("rows", "cause"),
    [("east,10,-5", "capacity"), ("east,10,\neast,11,", "line 3: covers the same bids as line 2")],
)
def test_costs_are_checked_as_the_monitor_checks_them(rows, cause, tmp_path):
    (tmp_path / "costs.csv").write_text(f"participant,cost,capacity\n{rows}\n")
    with pytest.raises(InputError, match=cause):
        printed("equilibrium", TWO_SELLERS, "--costs", tmp_path / "costs.csv")


def test_names_stay_text_in_a_table(tmp_path):
    bids = shutil.copytree(TWO_SELLERS, tmp_path / "market") / "bids.csv"
    bids.write_text(bids.read_text().replace("east", "[/bold]"))
    assert re.search(r"\[/bold\] +11\.633 .* 270\.72", printed("equilibrium", bids.parent))


@pytest.mark.slow
def test_the_client_and_the_commands_load_without_the_numeric_stack():
    code = "import sys, gateways.client, gridclear.cli as c; c.build_app(); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert "gridclear.commands.strategy" in loaded.split()
    assert not {"numpy", "numba", "matplotlib"} & set(loaded.split())
