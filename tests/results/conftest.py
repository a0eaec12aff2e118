import pytest

import gridclear
from tests.conftest import require
from tests.results.browser import chromium, launch
from tests.results.markets import write_market


@pytest.fixture(scope="session")
def folder(tmp_path_factory):
    return write_market(tmp_path_factory.mktemp("small") / "market")


@pytest.fixture(scope="session")
def state(folder):
    gridclear.clear(folder, state=folder.parent / "state")
    return folder.parent / "state"


@pytest.fixture
def browser():
    """One for each test, as Playwright's event loop would be in the way of an async test."""
    require(chromium(), "chromium (or set GRIDCLEAR_TEST_BROWSER)")
    with launch() as browser:
        yield browser
