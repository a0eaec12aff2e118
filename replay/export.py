"""A journal's results as a folder of CSV files, or as one workbook."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from gridclear.engine.model.errors import InputError
from gridclear.replay.history.listings import listings
from gridclear.replay.history.stored import open_history
from gridclear.replay.history.tables import tables
from gridclear.replay.output import written_whole
from gridclear.replay.spreadsheets import csv_folder, workbook


def export(
    state: Path, out: Path, participant: str | None, progress: Callable[[int, int], None]
) -> dict[str, int]:
    """Write the tables, and give the number of rows in each."""
    writer = _choose_writer(out)
    with open_history(state) as history:
        who = None if participant is None else history.participant(participant)
        wanted = tables(history.setups.values(), who)
        counts = {table.name: 0 for table in wanted}
        with written_whole(out) as partial, writer(partial) as new_table:
            adders = [(table, new_table(table.name, ["period", *table.columns])) for table in wanted]
            for done, period in enumerate(history.periods(), 1):
                for table, add in adders:
                    for row in table.rows(period, who):
                        add((period.name, *row))
                        counts[table.name] += 1
                progress(done, len(history.cleared))
            for listing in listings(who):
                add = new_table(listing.name, listing.columns)
                counts[listing.name] = 0
                for row in listing.rows(history, who):
                    add(row)
                    counts[listing.name] += 1
    return counts


def _choose_writer(out: Path) -> Callable[[Path], Any]:
    if out.suffix.lower() == ".xlsx":
        return workbook
    if out.suffix.lower() in (".csv", ".xls", ".ods"):
        raise InputError(f"cannot write {out}: name a folder for CSV files, or a workbook that ends in .xlsx")
    # Files left from another export could hand one participant another's data.
    if out.exists() and (not out.is_dir() or any(out.iterdir())):
        raise InputError(f"{out} is not empty: name a new folder")
    return csv_folder
