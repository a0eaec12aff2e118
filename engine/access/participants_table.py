"""Writes participants.csv for the commands that change it."""

import csv
import io
import shutil
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path

from gridclear.engine.access.folder import read_list
from gridclear.engine.files.columns import layout_of
from gridclear.engine.files.participants import Participant, read_credit_limits
from gridclear.engine.files.problems import Problems, refusal
from gridclear.engine.files.records import table_of
from gridclear.engine.files.settings import Settings
from gridclear.engine.model.errors import InputError


def participants_table(
    path: Path, settings: Settings, participants: Sequence[str], credit_limits: Mapping[str, float]
) -> bytes:
    """The file's bytes, once they are known to read back the same."""
    _check_nothing_is_lost(path, settings)
    text = io.StringIO()
    text.write("participant,credit_limit\n" if credit_limits else "participant\n")
    writer = csv.writer(text, lineterminator="\n", quoting=csv.QUOTE_ALL)
    for name in participants:
        limit = f"{credit_limits[name]:.2f}".removesuffix(".00") if name in credit_limits else ""
        writer.writerow(
            [name, limit.replace(".", settings.spelling.decimal or ".")] if credit_limits else [name]
        )
    with tempfile.TemporaryDirectory() as scratch:
        shutil.copy(settings.path, scratch)
        try:
            data = text.getvalue().encode(settings.spelling.encoding or "utf-8")
            Path(scratch, path.name).write_bytes(data)
            found = read_list(Path(scratch))[1]
            limits = {
                each.participant: each.amount for each in read_credit_limits(Path(scratch), settings.reading)
            }
        except (InputError, UnicodeError) as error:
            raise InputError(str(error).replace(scratch, str(path.parent))) from None
    for name in participants:
        if name not in found:
            raise InputError(f"participant {name!r} would not read back from {path.name} as it is spelt")
        if name in credit_limits and limits.get(name) != round(credit_limits[name], 2):
            raise InputError(f"the credit limit of {name!r} would not read back from {path.name}")
    return data


def _check_nothing_is_lost(path: Path, settings: Settings) -> None:
    if path.exists() and table_of(path, layout_of(Participant), settings.reading, Problems()).has_asides:
        advice = "edit it by hand, and then run `gridclear init`"
        raise refusal(path, None, f"has columns or rows of notes, which this command would drop: {advice}")
