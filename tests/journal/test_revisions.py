import re

import pytest
from msgspec import UNSET, Struct, UnsetType, json

from gridclear import replay_journal
from gridclear.engine.files.folder import read_setup
from gridclear.engine.model import revisions
from gridclear.engine.model.errors import InputError
from gridclear.engine.model.revisions import LATEST_REVISION, Change, as_of
from tests.conftest import ROOT
from tests.journal.story import story_terms, write_story
from tests.journal.test_audit import edit, tamper
from tests.live.processes import gridclear

SOURCE = "".join(
    path.read_text() for top in ("engine", "replay", "gateways") for path in (ROOT / top).rglob("*.py")
)
# A later release may also have settings that this one does not know.
NEWER = edit(
    "body", f'"revision":{LATEST_REVISION}', '"revision":99,"novel":true', "kind = 'setup' AND seq > 1"
)


@pytest.mark.parametrize("change", Change)
def test_an_old_rule_costs_one_switch(change):
    switches = len(re.findall(rf"has\(Change\.{change.name}\)", SOURCE))
    assert switches == 1 or (change.new_keys and switches == 0)


def test_a_new_key_is_published_only_from_its_own_revision_on(monkeypatch):
    class Line(Struct):
        energy: float
        bonus: float | UnsetType = UNSET

    class Whole(Struct):
        lines: dict[str, Line]
        history: list[Line]

    monkeypatch.setattr(revisions, "_keys_after", lambda revision: {"bonus"} if revision < 3 else set())
    whole = Whole({"bonus": Line(1.0, 2.0)}, [Line(3.0, 4.0)])
    assert json.encode(as_of(2, whole)) == b'{"lines":{"bonus":{"energy":1.0}},"history":[{"energy":3.0}]}'
    assert as_of(3, whole) == whole


@pytest.mark.parametrize("script", [NEWER, "PRAGMA user_version = 3"])
def test_a_newer_release_is_refused_in_words_and_left_as_it_is(script, start, tmp_path):
    state = tmp_path / "state"
    write_story(state)
    tamper(state, script, rechain=True)
    stored = (state / "journal.sqlite").read_bytes()
    with pytest.raises(InputError, match="newer release"):
        replay_journal(state)
    with pytest.raises(InputError, match="newer release"):
        start(story_terms(0.5))
    assert (state / "journal.sqlite").read_bytes() == stored
    assert b"newer release" in gridclear("export", state, "-o", tmp_path / "out", status=2).stderr


def test_a_market_folder_cannot_choose_its_revision(tmp_path):
    (tmp_path / "market.toml").write_text('name = "old"\nrevision = 1\n')
    with pytest.raises(InputError, match="revision is an unknown setting"):
        read_setup(tmp_path)
