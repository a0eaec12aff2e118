"""Each page's commands and snippets run, in order, as they are printed."""

import os
import re
import shutil
from contextlib import ExitStack

import pytest

from tests.docs.pages import PAGES, ServiceLine, steps
from tests.docs.reader import PROGRAMS, Reader
from tests.docs.walkthrough import WALKTHROUGHS, matches, walk_through

# By how the line starts.
NOT_RUN = {
    "gridclear console --broker URL --host 0.0.0.0": "listens beyond loopback",
    "gridclear confirm-clock": "needs a clock that has jumped, and tests/live/test_clock.py runs it",
    "gridclear heads": "needs a signed cycle, and tests/access/test_heads.py runs it",
    "pip install": "installs, and tests/frame/test_install.py does that",
    "python3 -m venv .venv": "makes the environment that the tests run in",
    ". .venv/bin/activate": "enters it",
    **dict.fromkeys(
        ("gridclear import pandapower", "gridclear import pypsa"), "needs an extra, and tests/grids runs it"
    ),
    "docker": "needs Docker",
    "systemctl": "needs systemd",
    "curl": "asks the service that systemd starts",
    **dict.fromkeys(("apt-get", "useradd", "chown", "install", "cp", "mv"), "needs root"),
    **dict.fromkeys(("python3 -m venv /opt/", "export PATH=/opt/"), "installs as root"),
    "make": "installs into the checkout, and runs the tests themselves, the demo or the benchmarks",
    "python examples/two-sellers/learn_live.py": "takes long, and tests/strategies/test_live.py runs it",
    "python -m benchmarks": "is a long measurement",
}

# What a command that runs until it is stopped must print.
STAYS = {
    "gridclear demo --stay": "stays open",
    "gridclear console": "the console is at",
    "gridclear watch": "is open",
    "gridclear strategy learn examples/two-sellers --participant east --live": "sold",
    "python -c import asyncio\nimport sys": r"1 \[\]",
}

PUBLISHED = {
    "pglib_opf_case118_ieee.m": "pglib_opf/pglib_opf_case118_ieee.m",
    "mms_20190110_1205.db": "nem/mms_20190110_1205.db",
    "curva_pbc_uof_20240201.1": "omie/curva_pbc_uof_20240201.1",
    "orders-2025-06-21": "omie_orders",
    "rts_gmlc/2020-07-06.json": "pglib_uc/2020-07-06.json",
    "RTS-GMLC/RTS_Data": "rts_gmlc",
}

CLEAR_A_PERIOD = """
import asyncio, pathlib, sys
from gridclear import Broker, Operator

async def main():
    access = pathlib.Path("srv/market/access")
    broker = Broker.login(sys.argv[1], "operator", access / "passwords/operator.password", access / "ca.pem")
    async with Operator(broker) as operator:
        await operator.close_gate("2026-01-05T00:00Z")
        async for event in operator.events():
            if type(event).__name__ == "Head":
                return

asyncio.run(main())
"""


def starting(words, table):
    return next((value for start, value in table.items() if " ".join(words).startswith(start)), None)


def runnable(page):
    return [words for words in steps(page) if not starting(words, NOT_RUN)]


def follow(reader, words):
    if words[-1] == "&":
        reader.serve(*words[:-1])
    elif isinstance(words, ServiceLine):
        assert reader.run_as_service(*words).strip(), words
    elif until := starting(words, STAYS):
        reader.start(*words, *["--port", "0"] * (words[1] == "console"), until=until)
    else:
        assert reader.run(*words).strip() or words[0] == "python", words


def prepare(page, reader, request):
    """What a page takes its reader to have already."""
    if page == "docs/gateways.md":
        (reader.folder / "ann.password").write_text("from the operator")
    elif page == "docs/journal.md":
        reader.run("gridclear", "clear", "examples/pool", "--state", "STATE")
        reader.keep_head("STATE")
    elif page == "docs/strategies.md":
        reader.serve("gridclear", "serve", "examples/two-sellers", "--state", "live", "--clock-speed", "1800")
    elif page == "docs/importing.md":
        data = request.getfixturevalue("shared") / "data"
        for name, source in PUBLISHED.items():
            (reader.folder / name).parent.mkdir(exist_ok=True)
            (shutil.copytree if (data / source).is_dir() else shutil.copy)(
                data / source, reader.folder / name
            )


def stand_in_for_root(reader, words):
    """Before a command of the runbook, do what systemd and the operator would have done."""
    state = "/var/lib/gridclear/state"
    if words[1:3] == ["participant", "add"]:
        reader.serve("gridclear", "serve", "/srv/market", "--state", state, "--manual-gates")
    elif words[1] == "gateway":
        handed = (reader.folder / "srv/market/access/credentials/ann-co.toml").read_text()
        on_loopback, count = re.subn(r"mqtts://market\.example:8883", reader.placeholders["URL"], handed)
        assert count == 1
        (reader.folder / "ann-co.toml").write_text(on_loopback)
        bids = "period,participant,bid,side,price,quantity\n2026-01-05T00:00Z,Ann & Co,1,sell,10,100\n"
        (reader.folder / "bids.csv").write_text(bids)
    elif words[1] == "backup":
        (reader.folder / "srv/backup").mkdir()
        reader.run("python", "-c", CLEAR_A_PERIOD, "URL")  # or a replay would never load the solver
        reader.keep_head(state)


def test_every_line_is_run_or_has_a_reason():
    pages = set(PAGES) - set(WALKTHROUGHS)
    assert not [words for page in pages for words in runnable(page) if words[0] not in PROGRAMS]


def test_only_dots_let_the_output_differ_from_the_page():
    assert matches("price 30.00\nhead ...\n", "price 30.00  \nhead 4:f1c8\n\n")
    assert not matches("price 30.00\nhead ...\n", "price 30,00\nhead 4:f1c8\n")
    assert not matches("price 30.00\n", "warning: a file is not read\nprice 30.00\n")


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in WALKTHROUGHS if page != "README.md"])
def test_a_walkthrough_prints_what_it_shows_in_an_empty_folder(page, tmp_path):
    with ExitStack() as stack:
        walk_through(page, Reader(tmp_path, stack, os.environ.get("GRIDCLEAR_TEST_INSTALL")))


@pytest.mark.slow
def test_the_readme_prints_what_it_shows(tmp_path):
    with ExitStack() as stack:
        reader = Reader(tmp_path, stack)
        walk_through("README.md", reader, lambda words: starting(words, NOT_RUN | STAYS))
        for words in steps("README.md"):
            if starting(words, STAYS):
                follow(reader, words)


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if runnable(page) and page not in WALKTHROUGHS])
def test_a_page_runs(page, tmp_path, request):
    with ExitStack() as stack:
        reader = Reader(tmp_path, stack)
        reader.copy_examples()
        prepare(page, reader, request)
        for words in runnable(page):
            if page == "docs/runbook.md":
                stand_in_for_root(reader, words)
            follow(reader, words)
