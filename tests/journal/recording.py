"""Writes the journals that pin a revision of the rules: `python -m tests.journal.recording FOLDER`.

Run it once for each revision, as that revision is released. Never write a folder again.
"""

import lzma
import random
import subprocess
import sys
import tempfile
from contextlib import closing
from datetime import timedelta
from pathlib import Path

import msgspec
from msgspec.structs import replace

from gridclear.engine.files.folder import read_bids, read_setup
from gridclear.engine.journal.store import open_for_writing
from gridclear.engine.market.delivery.remedy import plan_remedy
from gridclear.engine.model.bids import Bid, ContingencyBid
from gridclear.engine.model.delivery import BillingRules
from gridclear.engine.model.grid import Bus, Contingency, Grid, Line
from gridclear.engine.model.names import slug
from gridclear.engine.model.rules import AvailabilityClass, Rules
from gridclear.engine.model.setup import Setup, Terms
from gridclear.engine.model.times import iso
from gridclear.engine.model.topics import OPERATOR
from tests.conftest import ROOT
from tests.market.builders import START, Desk
from tests.mechanisms.markets import MECHANISMS, random_market

RATES = BillingRules("day", 2, 10.0, 100.0, 20.0, 500.0)
EXAMPLES = ("rts24", "rts24-joint", "pool", "regional", "assignment", "bundled", "commitment")
RANDOM_MARKETS = 30


def send_bids(desk, bids, message_type):
    for name in dict.fromkeys(bid.participant for bid in bids):
        rows = msgspec.to_builtins([bid for bid in bids if bid.participant == name])
        rows = [{key: value for key, value in row.items() if key != "participant"} for row in rows]
        desk.send(slug(name), message_type, bids=rows)


def run_due(desk):
    desk.clear()
    while emergency := desk.recorder.next_emergency():
        with desk.recorder.commit():
            desk.recorder.instruct(plan_remedy(emergency), desk.now)


def trade(desk, setup, bids, contingency_bids):
    """Clear all but the last period, lose a unit and a line, clear the last, and bill them all."""
    with desk.recorder.commit():
        desk.recorder.configure(Terms(replace(setup, rules=replace(setup.rules, billing=RATES))), desk.now)
    send_bids(desk, bids, "bids")
    send_bids(desk, contingency_bids, "contingency_bids")
    *periods, last = [iso(period) for period in sorted({bid.period for bid in bids})]
    for period in periods:
        desk.close(period)
        run_due(desk)
    seller = next(bid for bid in bids if bid.side == "sell")
    unit = {"participant": seller.participant, "unit": seller.unit or seller.id}
    lost = [{"units": [unit]}, *({"lines": [line.name]} for line in setup.grid.lines[-1:])]
    for parts in lost:
        desk.send(OPERATOR, "outage", **parts)
        run_due(desk)
    desk.send(OPERATOR, "outage", restored=True, **lost[0])
    desk.close(last)
    run_due(desk)
    for parts in lost[1:]:
        desk.send(OPERATOR, "outage", restored=True, **parts)
    run_due(desk)
    desk.send(OPERATOR, "delivery", period=last, deliveries=[unit | {"delivered": 1.0}])
    desk.send(OPERATOR, "bill", period=last)


def write_example(name, state):
    folder = ROOT / "examples" / name
    setup = read_setup(folder)
    bids, contingency_bids = read_bids(folder, setup)
    if name.startswith("rts24"):  # the evening peak, with its congestion and cut-back
        bids, contingency_bids = (
            [b for b in each if b.period.hour in (17, 18)] for each in (bids, contingency_bids)
        )
    with closing(open_for_writing(state)) as store:
        trade(Desk(store, Terms(setup)), setup, bids, contingency_bids)


def write_random_markets(mechanism, state, seeds=range(RANDOM_MARKETS)):
    """One market, whose rules and grid change every day. It ends with a period open and another waiting."""
    with closing(open_for_writing(state)) as store:
        desk = Desk(store, Terms(random_market(mechanism, 0)[0]))
        for day, seed in enumerate(seeds):
            setup, books = random_market(mechanism, seed, START + timedelta(days=day), periods=3)
            bids = [bid for book in books for bid in book.bids]
            trade(desk, setup, bids, [bid for book in books for bid in book.contingency_bids])
        for count, book in enumerate(books[:2], 1):
            later = START + timedelta(days=len(seeds) + count)
            send_bids(desk, [replace(bid, period=later) for bid in book.bids], "bids")
        desk.close(iso(later - timedelta(days=1)))


def write_large_grid(mechanism, state, side=24):
    """A mesh with spurs, and lines enough for its plans to be screened."""
    dice = random.Random(side)
    ends = [(n, n + 1) for n in range(side**2) if (n + 1) % side]
    ends += [(n, n + side) for n in range(side**2 - side)]
    ends += [(dice.randrange(side**2), side**2 + n) for n in range(side)]
    lines = tuple(
        Line(f"l{n}", f"b{a}", f"b{b}", dice.randint(5, 40) / 100, limit_mw=float(dice.randint(15, 90)))
        for n, (a, b) in enumerate(ends)
    )
    buses = [f"b{n}" for n in range(side**2 + side)]
    outages = tuple(Contingency(line.name, (line.name,), 0.001) for line in lines[::-20] + lines[-6:-1])
    classes = (AvailabilityClass("firm", 0.997),)
    setup = Setup(Rules("large", mechanism, classes=classes), Grid(tuple(map(Bus, buses)), lines), outages)
    bids, offers = [], []
    for n, bus in enumerate(buses[::-4]):
        name = f"p{n % 7}"
        if n % 3:
            bids.append(Bid(START, name, f"d{n}", "buy", dice.randint(60, 200), dice.randint(10, 40), bus))
            offers.append(ContingencyBid(START, name, f"d{n}", "shed", dice.randint(200, 400), 5, bus))
            continue
        bids.append(Bid(START, name, f"g{n}", "sell", dice.randint(10, 70), dice.randint(40, 120), bus))
        for action in ("reserve_up", "reserve_down"):
            offers.append(ContingencyBid(START, name, f"{action}{n}", action, dice.randint(5, 90), 15, bus))
    later = START + timedelta(days=1)
    bids, offers = ([replace(bid, period=later) for bid in each] for each in (bids, offers))
    with closing(open_for_writing(state)) as store:
        trade(Desk(store, Terms(setup)), setup, bids, offers)


def write_case(folder, state):
    """Through the command, as its user would. A cycle that fails is journalled too."""
    command = [sys.executable, "-m", "gridclear.cli"]
    flags = msgspec.json.decode((folder / "expected.json").read_bytes()).get("import")
    if flags:
        market = state.with_name(f"{state.name}-market")
        subprocess.run(
            [*command, "import", flags[0], folder / flags[1], market, *flags[2:]], capture_output=True
        )
        folder = market
    subprocess.run([*command, "clear", folder, "--state", state], capture_output=True)


def main(out):
    out.mkdir(parents=True)
    with tempfile.TemporaryDirectory() as scratch:
        for name in EXAMPLES:
            write_example(name, Path(scratch, f"example-{name}"))
        for mechanism in MECHANISMS:
            write_random_markets(mechanism, Path(scratch, f"random-{mechanism}"))
        for mechanism in ("traced", "joint"):
            write_large_grid(mechanism, Path(scratch, f"large-{mechanism}"))
        for folder in sorted((ROOT / "tests" / "cases").iterdir()):
            write_case(folder, Path(scratch, f"case-{folder.name}"))
        for journal in Path(scratch).glob("*/journal.sqlite"):
            (out / f"{journal.parent.name}.sqlite.xz").write_bytes(lzma.compress(journal.read_bytes()))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
