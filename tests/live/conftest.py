import pytest

from tests.live.processes import Engine, Mosquitto, Plain
from tests.live.slow_link import SlowLink


@pytest.fixture(autouse=True)
def private_outboxes(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "home"))


@pytest.fixture
def serve(tmp_path, request):
    """Start `gridclear serve`, by default on a folder that holds only a market.toml."""

    def serve(folder=None, broker="embedded", flags=("--manual-gates",), settings="", **popen):
        if folder is None:
            folder = tmp_path / "market"
            folder.mkdir()
            (folder / "market.toml").write_text(f'name = "test"\n{settings}')
        mosquitto = Mosquitto(tmp_path) if broker == "mosquitto" else None
        if mosquitto:
            request.addfinalizer(mosquitto.kill)
        engine = Engine(folder, tmp_path / "state", flags, mosquitto, **popen)
        request.addfinalizer(engine.kill)
        return engine

    return serve


@pytest.fixture
def slow_link(request):
    def slow_link(engine, bytes_per_s=250_000):
        link = SlowLink(engine.port, bytes_per_s)
        request.addfinalizer(link.close)
        return link

    return slow_link


@pytest.fixture
def plain(request):
    def plain(engine, *topics):
        client = Plain(engine.port, "test", *topics)
        request.addfinalizer(client.close)
        return client

    return plain
