from contextlib import ExitStack

import pytest

from tests.access.markets import Market


@pytest.fixture
def open_market(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "home"))
    with ExitStack() as stack:
        yield lambda broker, **options: Market(tmp_path, broker, stack, **options)
