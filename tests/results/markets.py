"""A small market that can be worked by hand, whose names would do harm if they were not kept as text."""

import csv

SELLER = "=1+1 Čez"
RIVAL = "<img src=x onerror=alert(1)>"
BUYER = "<r>town</r>"
LINE = "<a href='http://127.0.0.1/'>n-s</a>"
FIRST, SECOND = "2026-01-05T00:00:00Z", "2026-01-05T01:00:00Z"


def write_table(path, *rows):
    with path.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file).writerows(rows)


def write_market(folder, settings=""):
    """The town wants 100 MW at 50: the line carries 60 of the seller's at 10, the rival 40 at 30."""
    folder.mkdir()
    (folder / "market.toml").write_text(f'name = "test"\ntime_zone = "Europe/Berlin"\n{settings}')
    write_table(folder / "participants.csv", ["participant"], [SELLER], [RIVAL], [BUYER])
    write_table(folder / "buses.csv", ["bus"], ["north"], ["south"])
    write_table(
        folder / "lines.csv", ["line", "from", "to", "reactance", "limit"], [LINE, "north", "south", 0.1, 60]
    )
    bids = [
        (SELLER, "cheap", "sell", 10, 100, "north"),
        (SELLER, "@stuck", "sell", 20, 10, "north"),
        (RIVAL, "secret-a", "sell", 30, 100, "south"),
        (RIVAL, "secret-b", "sell", 77.77, 100, "south"),
        (BUYER, "secret-c", "buy", 50, 100, "south"),
    ]
    header = ["period", "participant", "bid", "side", "price", "quantity", "bus"]
    write_table(folder / "bids.csv", header, *((period, *bid) for period in (FIRST, SECOND) for bid in bids))
    return folder


def invoke(*arguments, status=0):
    """The command line in this process, which saves loading the solver each time."""
    from typer.testing import CliRunner

    from gridclear.cli import build_app

    run = CliRunner().invoke(build_app(), list(map(str, arguments)), catch_exceptions=False)
    assert run.exit_code == status, run.output
    return run.stdout
