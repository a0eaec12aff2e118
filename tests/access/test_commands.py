import base64
import json
import re
import shutil
import socket
import ssl
import subprocess
from concurrent.futures import ThreadPoolExecutor

import pytest
import structlog
from prometheus_client import CollectorRegistry

from gridclear import Broker, InputError, clear
from gridclear.engine.access.certificates import hosts_of
from gridclear.engine.access.changes import changing
from gridclear.engine.access.exposure import check_exposure
from gridclear.engine.access.folder import read_access
from gridclear.engine.files.folder import read_setup
from gridclear.engine.service import monitor
from gridclear.engine.service.access_watch import AccessWatch
from gridclear.engine.service.embedded import embedded_broker
from tests.access.markets import admitted, command
from tests.conftest import ROOT
from tests.live.processes import Engine, get


@pytest.fixture
def folder(tmp_path):
    command("init", tmp_path / "m")
    command("participant", "add", tmp_path / "m", "Ann & Co", "bob")
    return tmp_path / "m"


@pytest.fixture
def no_network(monkeypatch):
    """Even a broken guard can then bind nothing, and reach nothing."""

    def forbidden(*_, **__):
        pytest.fail("the guard let it through")

    for name in ("bind", "connect", "connect_ex"):
        monkeypatch.setattr(socket.socket, name, forbidden)
    monkeypatch.setattr(socket, "getaddrinfo", forbidden)
    monkeypatch.setattr(subprocess, "Popen", forbidden)
    yield
    structlog.reset_defaults()


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_init_makes_a_sound_folder_and_prints_no_password(tmp_path):
    folder = tmp_path / "new"
    said = command("init", folder, "--name", 'Nord "1"', "--host", "market.example")
    said += command("participant", "add", folder, 'Ann, "A" & Co', "電力", "Operator")
    said += command("check", folder) + command("login", "list", folder)
    assert read_setup(folder).participants == ('Ann, "A" & Co', "電力", "Operator")
    logins = read_access(folder).logins
    assert (logins["operator"].role, logins["operator-2"].participants) == ("operator", ("Operator",))
    assert not any(path.read_text().strip() in said for path in folder.glob("access/passwords/*"))
    command("certificate", folder)
    assert hosts_of((folder / "access/broker/server.pem").read_bytes())[:2] == ["market.example", "localhost"]


def test_plain_init_writes_a_traced_market(tmp_path):
    command("init", tmp_path / "m", "--no-tls")
    assert read_setup(tmp_path / "m").rules.mechanism == "traced"


def test_a_new_joint_market_takes_bids_at_once_and_shows_its_classes(tmp_path):
    folder = tmp_path / "m"
    command("init", folder, "--mechanism", "joint", "--no-tls")
    rows = "2026-01-05T00:00:00Z,gen,1,sell,10,100\n2026-01-05T00:00:00Z,town,1,buy,50,40\n"
    (folder / "bids.csv").write_text("period,participant,bid,side,price,quantity\n" + rows)
    assert [result.secure_welfare for result in clear(folder)] == [1600]
    settings = folder / "market.toml"
    settings.write_text(re.sub(r"(?m)^# (?=\[\[|\w+ = )", "", settings.read_text()))
    assert [each.lost_load_price for each in read_setup(folder).rules.classes] == [200, 10_000]


def test_init_secures_an_existing_market_and_a_second_run_changes_nothing(tmp_path):
    folder = shutil.copytree(ROOT / "examples" / "pool", tmp_path / "pool")
    setup = read_setup(folder)
    command("init", folder)
    assert read_setup(folder) == setup
    assert {n for login in read_access(folder).logins.values() for n in login.participants} == {
        *setup.participants
    }
    before = contents(folder)
    command("init", folder)
    assert contents(folder) == before


def test_the_list_of_participants_rules_the_acl(folder):
    assert "in/bob" in (folder / "access/broker/acl").read_text()
    (folder / "participants.csv").write_text("participant\nAnn & Co\ncid\n")
    assert "bob" not in read_access(folder).logins
    command("init", folder)
    acl = (folder / "access/broker/acl").read_text()
    assert "bob" not in acl and "user cid\n" in acl and "user ann-co\n" in acl


@pytest.mark.parametrize(
    ("words", "arguments", "cause"),
    [
        ("participant add", ["cid", "ann co"], "in this market already"),
        ("participant add", ["x\nuser engine"], "printable"),
        ("participant add", ["=1+1"], "starts with none"),
        ("participant add", [""], "printable"),
        ("participant add", [" cid "], "read back"),
        ("participant add", ["x" * 201], "participants.csv"),
        ("participant remove", ["bbo"], "did you mean 'bob'"),
        ("login add", ["../x", "--role", "viewer"], "a-z"),
        ("login add", ["engine", "--role", "viewer"], "exists already"),
        ("login add", ["desk"], "acts for nobody"),
        ("login add", ["desk", "--for", "cid"], "not in this market"),
        ("login add", ["desk", "--for", "bob", "--role", "viewer"], "only reads"),
        ("login remove", ["engine"], "cannot run without"),
        ("login renew", ["nobody"], "no login"),
        ("certificate", ["--host", "a.example:8883"], "no port"),
        ("init", ["--name", "other"], "a market already"),
        ("init", ["--mechanism", "joint"], "a market already"),
    ],
)
def test_a_refused_change_names_its_cause_and_changes_nothing(folder, words, arguments, cause):
    before = contents(folder)
    with pytest.raises(InputError, match=cause):
        command(*words.split(), folder, *arguments)
    assert contents(folder) == before


def test_changes_at_the_same_time_all_count(folder):
    def add(name):
        with changing(folder) as change:
            change.add_participant(name)

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(add, "cdef"))
    assert {*"cdef"} <= {*read_access(folder).logins} & {*read_setup(folder).participants}


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda access: access.chmod(0o750), "other users can open it"),
        (lambda access: (access / "logins.json").unlink(), "is missing"),
        (lambda access: (access / "logins.json").write_text("{"), "is damaged"),
        (lambda access: (access / "logins.json").write_text('{"format": 2, "logins": {}}'), "format 2"),
    ],
)
def test_damaged_credentials_never_mean_no_credentials(folder, no_network, damage, cause):
    damage(folder / "access")
    with pytest.raises(InputError, match=cause):
        command("serve", folder, "--state", folder / "state")


@pytest.mark.parametrize("host", ["0.0.0.0", "::", "0", "localhost.example"])
async def test_no_listener_goes_beyond_loopback_without_tls_and_passwords(tmp_path, no_network, host):
    bare, no_tls = tmp_path / "bare", tmp_path / "no-tls"
    bare.mkdir()
    (bare / "market.toml").write_text('name = "m"')
    command("init", no_tls, "--no-tls")
    with ThreadPoolExecutor(1) as pool:  # serve runs a loop of its own
        for folder, lacks in ((bare, "no logins"), (no_tls, "no certificate")):
            for flag in ("--listen", "--monitor-listen"):
                with pytest.raises(InputError, match=f"only with TLS and passwords.*{lacks}"):
                    pool.submit(command, "serve", folder, "--state", tmp_path / "s", flag, host).result()
    assert not (tmp_path / "s").exists()
    with pytest.raises(InputError, match="beyond loopback"):
        await embedded_broker(tmp_path / "broker", host=host).__aenter__()
    command("certificate", no_tls)
    check_exposure("the broker", host, read_access(no_tls))


def test_the_engine_sends_no_password_in_clear_beyond_loopback(folder, no_network):
    with pytest.raises(InputError, match="needs mqtts://"):
        command("serve", folder, "--state", folder / "state", "--broker", "mqtt://broker.invalid")


def test_an_exposed_monitor_takes_tls_and_a_viewers_password(folder, monkeypatch):
    monkeypatch.setattr(monitor, "is_loopback", lambda _: False)  # as if it were exposed
    access = read_access(folder)
    context = ssl.create_default_context(cafile=access.paths.ca)
    context.verify_flags |= ssl.VERIFY_X509_STRICT

    def status(username, owner):
        token = base64.b64encode(f"{username}:{access.paths.password(owner).read_text().strip()}".encode())
        return get(f"{url}/metrics", context, Authorization=f"Basic {token.decode()}")[0]

    with monitor.monitor("127.0.0.1", 0, CollectorRegistry(), list, AccessWatch(access)) as url:
        assert url.startswith("https://") and get(f"{url}/health", context)[0] == 401
        assert [status("console", "console"), status("console", "bob"), status("bob", "bob")] == [
            200,
            401,
            401,
        ]


@pytest.mark.slow
@pytest.mark.parametrize("logins", [False, True])
def test_loopback_needs_no_tls_and_warns_if_it_has_no_logins(tmp_path, request, logins):
    command("init", tmp_path / "m", "--no-tls")
    if not logins:
        shutil.rmtree(tmp_path / "m" / "access")
    engine = Engine(tmp_path / "m", tmp_path / "state", [])
    request.addfinalizer(engine.kill)
    assert engine.url.startswith("mqtt://127.0.0.1:") and admitted(Broker(engine.url)) != logins
    entries = [json.loads(line) for line in engine.log.read_text().splitlines() if line.startswith("{")]
    assert any(e["level"] == "warning" and "no logins" in e["event"] for e in entries) != logins
