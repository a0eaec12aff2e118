"""The client's order of sending, and the package that holds it alone."""

import subprocess
import sys
import tomllib

import pytest

from gridclear.gateways.letters import letter
from gridclear.gateways.sending import Sending
from tests.conftest import ROOT
from tests.frame.test_install import run
from tests.market.builders import bid

BID_AS_ON_WINDOWS = """
import asyncio, os, sys
for module in ("fcntl", "termios", "pwd", "grp", "resource"):
    sys.modules[module] = None
del os.geteuid, os.chown, os.fork, os.O_DIRECTORY
from gridclear import Client

async def main():
    async with Client(sys.argv[1], "ann", outbox="ann.outbox") as client:
        await client.bid([{"period": "*", "bid": "1", "side": "sell", "price": 10, "quantity": 5}])
        print(await client.open_bids())

asyncio.run(main())
try:
    from gridclear import clear
except ImportError as error:
    print(error)
"""


def test_cancel_all_neither_overtakes_a_bid_nor_is_overtaken():
    sending = Sending()
    for name in ("first", "second", "all", "later"):
        fields = {} if name == "all" else {"bids": [bid(name)]}
        sending.add(letter("ann", name, "bids" if fields else "cancel_all", fields))
    rounds = []
    while sending:
        rounds.append([each.id for each in sending.due(0.0, lambda _: True)])
        sending.receipted("ann", rounds[-1][0] if rounds[-1] else "second")
    assert rounds == [["first", "second"], [], ["all"], ["later"]]


def test_the_client_package_has_the_version_and_the_bounds_of_the_whole():
    whole, client = (
        tomllib.loads((ROOT / x / "pyproject.toml").read_text())["project"] for x in (".", "client")
    )
    assert client["version"] == whole["version"] and set(client["dependencies"]) < set(whole["dependencies"])


@pytest.mark.slow
def test_the_client_alone_is_under_25_mb_and_bids_with_nothing_that_windows_lacks(tmp_path, serve):
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", tmp_path / "venv"], check=True)
    python = tmp_path / "venv/bin/python"
    install = ["install", "--constraint", ROOT / "constraints.txt", ROOT / "client"]
    run(sys.executable, "-m", "pip", "--python", python, *install, cwd=tmp_path)
    size = sum(path.stat().st_size for path in (tmp_path / "venv/lib").rglob("*") if path.is_file())
    print(f"the client takes {size / 1e6:.1f} MB")
    assert size < 25e6
    printed = run(python, "-c", BID_AS_ON_WINDOWS, serve().url, cwd=tmp_path)
    assert "'quantity': 5.0" in printed and "client alone" in printed
