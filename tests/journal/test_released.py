"""Journals that released code wrote. They stand for every journal that operators and auditors hold."""

import lzma
from pathlib import Path

import pytest

from gridclear import replay_journal

JOURNALS = sorted(Path(__file__).parent.glob("revision-*/*.sqlite.xz"))


def unpack(journal, state):
    state.mkdir()
    (state / "journal.sqlite").write_bytes(lzma.decompress(journal.read_bytes()))
    return state


@pytest.mark.parametrize("journal", JOURNALS, ids=lambda path: f"{path.parent.name}/{path.name[:-10]}")
def test_it_replays_to_the_same_bytes(journal, tmp_path):
    audit = replay_journal(unpack(journal, tmp_path / "state"))
    assert audit.difference is None
    assert audit.periods or audit.failed
