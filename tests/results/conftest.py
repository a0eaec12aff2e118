import pytest

import gridclear
from tests.results.markets import write_market


@pytest.fixture(scope="session")
def folder(tmp_path_factory):
    return write_market(tmp_path_factory.mktemp("small") / "market")


@pytest.fixture(scope="session")
def state(folder):
    gridclear.clear(folder, state=folder.parent / "state")
    return folder.parent / "state"
