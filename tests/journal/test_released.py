"""Journals that released code wrote. They stand for every journal that operators and auditors hold."""

import lzma
from pathlib import Path

import pytest
from msgspec.structs import replace

from gridclear import replay_journal
from gridclear.engine.model.revisions import LATEST_REVISION
from gridclear.engine.model.setup import Terms
from gridclear.engine.model.times import iso
from gridclear.replay.history.stored import open_history
from tests.mechanisms.markets import MECHANISMS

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


@pytest.mark.parametrize("mechanism", [name for name in MECHANISMS if name != "joint"])  # which is newer
def test_an_upgraded_market_moves_on_for_its_open_periods_alone(mechanism, start, tmp_path):
    state = unpack(
        Path(__file__).with_name("revision-1") / f"random-{mechanism}.sqlite.xz", tmp_path / "state"
    )
    with open_history(state) as history:
        setup, cleared = history.latest, set(history.cleared)
    assert setup.rules.revision == 1
    desk = start(Terms(replace(setup, rules=replace(setup.rules, revision=LATEST_REVISION))))
    desk.close(iso(*desk.market.periods.open))
    desk.clear()
    with open_history(state) as history:
        revisions = [
            period.setup.rules.revision for period in history.periods() if period.name not in cleared
        ]
    assert revisions == [1, LATEST_REVISION]
    assert replay_journal(state).difference is None
