import csv
import io
import random
from pathlib import Path

import pytest

from gridclear.engine.files import delimited

PIECES = ["a", "1.5", "é", "\n", "\n", " ", "\t", "\xa0", "\x0c", "\x1c", "\u2028", ",", ",", ";", "|"]


def by_the_csv_module(text, delimiter):
    reader, line, rows = csv.reader(io.StringIO(text), delimiter=delimiter), 1, []
    for cells in reader:
        if "".join(cells).strip():
            rows.append((line, [cell.strip() for cell in cells]))
        line = reader.line_num + 1
    return rows


@pytest.mark.parametrize("last_row", ["", '\n"two\nlines"\nb'], ids=["plain", "quoted"])
@pytest.mark.parametrize("delimiter", ",;\t|")
def test_rows_and_their_lines_are_those_of_the_csv_module(delimiter, last_row, monkeypatch):
    monkeypatch.setattr(delimited, "_BATCH_ROWS", 3)
    monkeypatch.setattr(delimited, "_SMALL_TEXT", 20)
    dice = random.Random(1)
    for _ in range(500):
        text = "".join(dice.choices(PIECES, k=dice.randrange(40))) + last_row
        rows = delimited.text_rows(Path("bids.csv"), text, delimiter)
        assert rows.first(len(rows.lines)) == by_the_csv_module(text, delimiter), repr(text)
