"""`gridclear gateway`: stream bid files to a market."""

import hashlib
import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import msgspec
import typer

from gridclear.commands.options import ConnectionOptions, KeyFile
from gridclear.engine.files.problems import first_few
from gridclear.engine.model.credentials import Credentials
from gridclear.engine.model.errors import Forked, InputError
from gridclear.engine.model.messages import Receipt
from gridclear.engine.model.names import slug
from gridclear.engine.mqtt.tasks import run
from gridclear.terminal.text import printable

if TYPE_CHECKING:
    from gridclear.gateways.outbox import Letter


def gateway(
    files: Annotated[
        list[Path], typer.Argument(help="Files of bids or contingency bids, or a market folder.")
    ],
    participants: Annotated[
        list[str] | None, typer.Option("--participant", help="Send only this one's rows. May be repeated.")
    ] = None,
    outbox: Annotated[
        Path | None, typer.Option(help="The file that keeps unreceipted bids. Default: under ~/.local/state.")
    ] = None,
    key_file: KeyFile = None,
    *,
    connection: ConnectionOptions,
) -> None:
    """Send bid files to a market, and wait for every receipt. Exits with 2 if a bid is rejected."""
    from gridclear.engine.files.bids import read_bid_files
    from gridclear.engine.model.heads import read_public_key
    from gridclear.gateways.stream import stream_rows

    credentials = connection.credentials
    key = read_public_key(key_file) if key_file else credentials.heads_key if credentials else None
    broker = connection.broker()
    rows = read_bid_files([file for path in files for file in bid_files(path)], _report_warning)
    if participants:
        if absent := sorted(set(participants) - {row["participant"] for row in rows}):
            raise InputError(f"participant {absent[0]!r} has no row in these files")
        rows = [row for row in rows if row["participant"] in participants]
    elif credentials:
        rows = _of_login(rows, credentials)
    outbox = outbox or _default_outbox(
        broker.url, connection.market, {str(row["participant"]) for row in rows}
    )
    reports = (_report_rejections, _report_wait, _report_fork)
    tally = run(stream_rows(broker, rows, outbox, connection.market, connection.timeout_s, *reports, key))
    earlier = " (the rest had receipts in an earlier run)" if tally.resumed else ""
    print(f"{tally.accepted} accepted, {tally.rejected} rejected{earlier}")
    if tally.rejected:
        raise typer.Exit(2)


def _of_login(rows: list[dict[str, Any]], credentials: Credentials) -> list[dict[str, Any]]:
    allowed = set(map(slug, credentials.participants))
    own = [row for row in rows if slug(row["participant"]) in allowed]
    if len(own) < len(rows):
        names = first_few(
            sorted({row["participant"] for row in rows if slug(row["participant"]) not in allowed})
        )
        cause = f"login {credentials.username!r} does not act for {names}"
        if not own:
            raise InputError(cause)
        _report_warning(f"{len(rows) - len(own):,} rows are not sent, as {cause}")
    return own


def bid_files(path: Path) -> list[Path]:
    from gridclear.engine.files.table import find_table

    if not path.is_dir():
        return [path]
    contingency_bids = find_table(path, "contingency_bids")
    return [find_table(path, "bids") or path / "bids.csv", *([contingency_bids] if contingency_bids else [])]


def _default_outbox(url: str, market: str | None, participants: set[str]) -> Path:
    key = hashlib.sha256(repr((url, market, sorted(participants))).encode()).hexdigest()[:16]
    state_home = Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local/state")
    return state_home / "gridclear" / f"{key}.outbox"


def _report_rejections(letter: "Letter", receipt: Receipt) -> None:
    rows = msgspec.msgpack.decode(letter.payload).get("bids", []) if receipt.rejected else []
    for rejection in receipt.rejected:
        what = f"a message of {len(rows)} bids"
        if rejection.index is not None:
            what = f"bid {rows[rejection.index].get('bid')} for {rows[rejection.index].get('period')}"
        print(printable(f"rejected: {letter.party}, {what}: {rejection.reason}"), file=sys.stderr)


def _report_warning(warning: str) -> None:
    print(printable(f"warning: {warning}"), file=sys.stderr)


def _report_fork(fork: Forked) -> None:
    print(f"warning: {fork}. These files are now sent in full.", file=sys.stderr)


def _report_wait(messages: int, market_state: str) -> None:
    print(printable(f"waiting for {messages} receipts; the market is {market_state}"), file=sys.stderr)
