import pytest

from gridclear.engine.journal.store import open_for_writing
from tests.market.builders import EVE, Desk, terms


@pytest.fixture
def start(tmp_path):
    """Start a market on `tmp_path/state`. Calling it again is a restart."""
    stores = []

    def start(market_terms=None, now=EVE, **options):
        for store in stores:
            store.close()
        stores.append(open_for_writing(tmp_path / "state"))
        return Desk(stores[-1], market_terms or terms(), now, **options)

    yield start
    for store in stores:
        store.close()
