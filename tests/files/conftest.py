import pytest

from gridclear.engine.files.folder import read_bids, read_setup
from gridclear.engine.model.errors import InputError

HEADER = "period,participant,bid,side,price,quantity"
T0 = "2026-01-05T00:00:00Z"


class Market:
    """A market folder to write files into."""

    def __init__(self, folder):
        self.folder = folder
        self.settings("")

    def settings(self, text):
        return self.write("market.toml", f'name = "test"\n{text}\n')

    def write(self, name, content):
        (self.folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return self

    def setup(self):
        return read_setup(self.folder)

    def bids(self):
        return read_bids(self.folder, self.setup())[0]

    def refusal(self):
        with pytest.raises(InputError) as caught:
            self.bids()
        return str(caught.value).replace(f"{self.folder}/", "")


@pytest.fixture
def market(tmp_path):
    return Market(tmp_path)
