"""A journal beside its plain copy: `python -m benchmarks.journal_size GRID_OR_FOLDER...`."""

import sys
import tempfile
from contextlib import closing
from pathlib import Path

from msgspec import json, msgpack

from benchmarks.books import pglib_market
from benchmarks.table import print_table
from gridclear.engine.files.check import FolderContents, read_to_clear
from gridclear.engine.journal.offline import clear_bids, raise_failures
from gridclear.engine.journal.plain import make_plain
from gridclear.engine.journal.reader import JournalReader
from gridclear.engine.journal.records import CycleBody, digest_of
from gridclear.engine.journal.store import FILE_NAME, back_up, open_for_reading
from gridclear.engine.model.messages import Notice
from gridclear.engine.model.rules import Rules
from gridclear.engine.model.setup import Setup


def _market(name: str) -> FolderContents:
    if Path(name).is_dir():
        return read_to_clear(Path(name))
    grid, book = pglib_market(name)
    setup = Setup(Rules("benchmark"), grid, book.contingencies)
    return FolderContents(setup, list(book.bids), list(book.contingency_bids))


def _check(plain: Path) -> None:
    """The hashes and digests were made before anything was compressed."""
    with closing(open_for_reading(plain)) as store:
        journal = JournalReader(store)
        for seq in range(1, journal.sealed_seq() + 1):
            if (record := journal.record(seq)).kind == "cycle":
                sql = "SELECT party, type, payload FROM events WHERE seq = ? AND type != 'head' ORDER BY id"
                notices = (
                    Notice(party, kind, _unnumbered(event)) for party, kind, event in store.read(sql, seq)
                )
                if digest_of(notices) != json.decode(record.body, type=CycleBody).events:
                    raise SystemExit(f"the events of record {seq} differ from those that were published")


def _unnumbered(event: bytes) -> bytes:
    return msgpack.encode(
        {key: value for key, value in msgpack.decode(event).items() if key not in ("n", "seq")}
    )


def _row(name: str, state: Path, plain: Path) -> list[str]:
    market = _market(name)
    clearings = clear_bids(market.setup, market.bids, market.contingency_bids, state)
    raise_failures([clearing for clearing in clearings if clearing.error])
    back_up(state, plain, make_plain)
    _check(plain)
    packed_mb, plain_mb = ((each / FILE_NAME).stat().st_size / 1e6 for each in (state, plain))
    return [Path(name).name, f"{packed_mb:.1f}", f"{plain_mb:.1f}", f"{packed_mb / plain_mb:.2f}"]


def main(names: list[str]) -> None:
    rows = []
    for name in names:
        with tempfile.TemporaryDirectory() as scratch:
            rows.append(_row(name, Path(scratch, "state"), Path(scratch, "plain")))
    print_table(["Market", "Journal, MB", "In format 1, MB", "Ratio"], rows)


if __name__ == "__main__":
    main(sys.argv[1:] or ["2869_pegase"])
