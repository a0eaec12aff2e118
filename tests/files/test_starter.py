"""The example that a new market can start from."""

import json

import pytest

from gridclear.engine.access.changes import changing, secure
from gridclear.engine.files.check import check_folder
from gridclear.engine.files.folder_warnings import TABLES
from gridclear.engine.files.starter import write_starter
from tests.mechanisms.test_cases import run


@pytest.mark.parametrize("mechanism", ["traced", "joint"])
def test_the_example_has_each_table_and_clears_with_no_warning(tmp_path, mechanism):
    write_starter(tmp_path, "example", mechanism, example=True)
    assert {path.stem for path in tmp_path.glob("*.csv")} == set(TABLES)
    done = run("clear", tmp_path, "--json")
    assert not done.stderr
    awards = json.loads(done.stdout)["awards"]
    # Two thirds of the coal's 180 MW fill the direct line, and gas makes up the 200 that are bought.
    assert [awards[name]["1"] for name in ("coal", "gas", "town", "mill")] == [180, 20, 160, 40]


def test_a_participant_can_be_added_to_the_example(tmp_path):
    write_starter(tmp_path, "example", "joint", example=True)
    secure(tmp_path, tls=False)
    with changing(tmp_path) as change:
        change.add_participant("Ann & Co")
    found = check_folder(tmp_path)
    assert (found.errors, found.counts["participants"]) == ([], 5)
