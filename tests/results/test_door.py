"""Who the console's server answers, and what a viewer may ask of the engine."""

import asyncio
import base64
import ssl
from contextlib import closing

import aiohttp
import msgpack
import pytest

from gridclear import Broker
from gridclear.engine.access.certificates import new_authority, new_server
from gridclear.engine.journal.store import open_for_writing
from gridclear.engine.journal.viewing import answer_look
from gridclear.engine.model.errors import InputError
from gridclear.engine.model.messages import Status
from gridclear.engine.model.viewing import Activity
from gridclear.replay.console import live
from gridclear.replay.console.board import Board
from gridclear.replay.console.door import Door
from gridclear.replay.console.feed import Feed
from gridclear.replay.console.operator_page import OperatorPage
from gridclear.replay.console.server import serving
from gridclear.replay.console.throttle import MOST_GUESSES, ROUND_S, Throttle
from tests.market.builders import Desk, bid, hour, pack, terms

LOGIN = ("ops", "a-long-pässword")


@pytest.fixture
def files(tmp_path):
    authority = new_authority()
    server = new_server(authority, ["console.example"])
    contents = {"cert": server.certificate, "key": server.key, "login": ":".join(LOGIN).encode() + b"\n"}
    for name, content in (contents | {"ca": authority.certificate}).items():
        (tmp_path / name).write_bytes(content)
    return [tmp_path / name for name in contents]


def login(user, password):
    return {"Authorization": "Basic " + base64.b64encode(f"{user}:{password}".encode()).decode()}


def empty_page():
    return OperatorPage(Feed(Broker("mqtt://127.0.0.1"), Board(Status("test", "open"))))  # it never connects


async def answers(door, requests, **connection):
    async with serving(empty_page(), door) as url, aiohttp.ClientSession() as session:
        statuses = []
        for method, path, headers in requests:
            headers = {name: value.replace("OWN", url[:-1]) for name, value in headers.items()}
            async with session.request(method, url + path, headers=headers, **connection) as response:
                assert "default-src 'none'" in response.headers["Content-Security-Policy"]
                statuses.append(response.status)
        return statuses


async def test_it_answers_only_its_own_page_and_changes_nothing():
    expected = [
        (200, "GET", "status", {"Origin": "OWN", "Sec-Fetch-Site": "same-origin"}),
        (200, "GET", "", {"Host": "localhost:9", "Sec-Fetch-Site": "cross-site"}),
        (200, "GET", "parts/day", {"Host": "[::1]:9"}),
        (403, "GET", "status", {"Host": "localhost.example"}),
        (403, "GET", "status", {"Host": "127.0.0.1.example:80"}),
        (403, "GET", "status", {"Origin": "http://localhost:9"}),
        (403, "GET", "status", {"Origin": "null"}),
        (403, "GET", "status", {"Sec-Fetch-Site": "same-site"}),
        (405, "POST", "status", {}),
        (404, "GET", "static/pages.py", {}),
        (404, "GET", "parts/cleared?period=never", {}),
    ]
    assert await answers(Door(), [row[1:] for row in expected]) == [row[0] for row in expected]


async def test_a_login_and_a_certificate_are_held_to(files, tmp_path):
    expected = [
        (401, {}),
        (401, login("ops", "wrong")),
        (200, login(*LOGIN)),
        (200, login(*LOGIN) | {"Host": "console.example"}),
        (403, login(*LOGIN) | {"Host": "other.example"}),
    ]
    door, trust = Door.from_files("127.0.0.1", 0, *files), ssl.create_default_context(cafile=tmp_path / "ca")
    statuses = await answers(door, [("GET", "status", headers) for _, headers in expected], ssl=trust)
    assert statuses == [status for status, _ in expected]


async def test_guesses_are_throttled_and_the_operator_is_not(files):
    def browser(address):
        connector = aiohttp.TCPConnector(local_addr=(address, 0))
        return aiohttp.ClientSession(connector=connector, cookie_jar=aiohttp.CookieJar(unsafe=True))

    async def status(session, headers):
        async with session.get(url + "status", headers=headers) as response:
            return response.status

    async with (
        serving(empty_page(), Door.from_files("127.0.0.1", 0, None, None, files[2])) as url,
        browser("127.0.0.1") as operator,
        browser("127.0.0.1") as guesser,
        browser("127.0.0.2") as elsewhere,
    ):
        assert [await status(operator, {}) for _ in range(20)] == [401] * 20  # no password is no guess
        assert await status(operator, login(*LOGIN)) == 200
        guesses = await asyncio.gather(*(status(guesser, login("ops", n)) for n in range(30)))
        assert sorted(guesses) == [401] * MOST_GUESSES + [429] * (30 - MOST_GUESSES)
        assert await status(guesser, login(*LOGIN)) == 429
        assert await status(operator, login(*LOGIN)) == 200
        assert await status(operator, {}) == 401
        assert await status(elsewhere, login(*LOGIN)) == 200


def test_an_allowance_is_for_one_network_and_one_round():
    now = 0
    throttle = Throttle(lambda: now)
    for n in range(MOST_GUESSES):
        assert throttle.wait_s(f"2001:db8::{n}", "") == 0
        throttle.note_wrong(f"2001:db8::{n}")
    now = ROUND_S - 5
    assert [throttle.wait_s(address, "förged") for address in ("2001:db8::ff", "2001:db8:1::1")] == [5, 0]
    now = ROUND_S
    assert throttle.wait_s("2001:db8::ff", "") == 0


def test_beyond_loopback_it_needs_both(files):
    certificate, key, login = files
    assert Door.from_files("0.0.0.0", 0, *files).scheme == "https"
    for given in ((None, None, None), (certificate, key, None), (None, None, login)):
        with pytest.raises(InputError, match="only with a login and TLS"):
            Door.from_files("0.0.0.0", 0, *given)
    with pytest.raises(InputError, match="not a PEM certificate"):
        Door.from_files("0.0.0.0", 0, login, key, login)
    login.write_text(":".join(LOGIN) + " \r\n \r\n", "utf-16")
    assert Door.from_files("0.0.0.0", 0, *files).login == ":".join(LOGIN).encode()
    login.write_text("ops:short")
    with pytest.raises(InputError, match="12 characters"):
        Door.from_files("0.0.0.0", 0, *files)


def test_an_engine_that_falls_silent_is_stale(monkeypatch):
    board = Board(Status("test", "open"))
    board.behind = False
    board.note({"type": "of-a-later-release", "n": 1})
    monkeypatch.setattr(live, "STALE_S", 1e6)
    assert board.condition()[0] == "live"
    monkeypatch.setattr(live, "STALE_S", -1)
    assert board.condition()[0] == "silent"


def test_a_viewer_can_look_and_do_nothing_else(tmp_path):
    with closing(open_for_writing(tmp_path)) as store:
        desk = Desk(store, terms())
        for n in range(3):
            desk.bids("ann", bid(period=hour(n)))
            desk.close(hour(n))
            desk.clear()

        def ask(kind="look", **fields):
            sent = answer_look(
                desk.recorder, pack(kind, "1", **fields), desk.now, Activity(""), list
            ).payloads
            return [msgpack.unpackb(payload) for payload in sent]

        records = desk.journal.head_seq
        *events, seen = ask(after=ask(cycles=2)[0]["start"], setup_at=records)
        assert [event["period"] for event in events if event["type"] == "gate"] == [hour(1), hour(2)]
        assert seen["latest"] == events[-1]["n"] and b'"name":"test"' in seen["setup"]
        assert ask(setup_at=records, setup_known=seen["setup_seq"])[0]["setup"] is None
        assert "only `look`" in ask("close", period=hour(3))[0]["rejected"][0]["reason"]
        assert desk.journal.head_seq == records
