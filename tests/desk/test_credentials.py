"""The one file to hand over, and credit limits in the market folder."""

import ssl
import tomllib

import pytest

from gridclear import Client, InputError, Operator
from gridclear.engine.access.folder import read_access
from gridclear.engine.model.credentials import read_credentials
from tests.access.markets import command

AWKWARD = 'Ann "\\ & Çø'


@pytest.fixture
def folder(tmp_path):
    command("init", tmp_path / "north", "--host", "market.example")
    command("participant", "add", tmp_path / "north", AWKWARD, "bob", "--credit-limit", "1234.5")
    return tmp_path / "north"


def handed(folder, login):
    return folder / "access" / "credentials" / f"{login}.toml"


def limits(folder):
    return {each.participant: each.amount for each in read_access(folder).credit_limits}


def test_it_holds_all_that_a_client_needs_and_is_its_ca_file(folder):
    (path,) = (each for each in handed(folder, "x").parent.iterdir() if each.name.startswith("ann"))
    fields = tomllib.loads(path.read_text("utf-8"))
    assert (fields["broker"], fields["participants"]) == ("mqtts://market.example:8883", [AWKWARD])
    assert read_access(folder).logins[fields["username"]].accepts(fields["password"].encode())
    assert ssl.create_default_context(cafile=path).cert_store_stats()["x509_ca"] == 1
    assert not path.stat().st_mode & 0o077 and not handed(folder, "engine").exists()
    assert fields["password"] not in repr(read_credentials(path))


def test_it_follows_the_login_and_the_address_and_stays_gone_once_handed_over(folder):
    before = read_credentials(handed(folder, "bob"))
    command("login", "renew", folder, "bob")
    (folder / "access/passwords/bob.password").unlink()
    for path in (handed(folder, "public"), folder / "access/passwords/public.password"):
        path.unlink()
    command("init", folder, "--broker", "mqtts://market.example:9000")
    after = read_credentials(handed(folder, "bob"))
    assert after.password != before.password and after.broker == "mqtts://market.example:9000"
    command("certificate", folder, "--host", "new.example")
    assert read_credentials(handed(folder, "bob")).broker == "mqtts://new.example:8883"
    command("participant", "remove", folder, "bob")
    assert not handed(folder, "bob").exists() and not handed(folder, "public").exists()


def test_the_wrong_file_is_named_and_never_quoted(folder):
    password_file = folder / "access/passwords/bob.password"
    with pytest.raises(InputError, match="is not a credentials file") as raised:
        Client.from_credentials(password_file)
    assert password_file.read_text().strip() not in str(raised.value)
    with pytest.raises(InputError, match="acts for no participant"):
        Client.from_credentials(handed(folder, "operator"))
    with pytest.raises(InputError, match="not operator"):
        Operator.from_credentials(handed(folder, "bob"))
    with pytest.raises(InputError, match="password is not sent"):
        Client.from_credentials(handed(folder, "bob"), url="mqtt://127.0.0.1:1")


@pytest.mark.parametrize("settings", ["", '[files]\ndecimal = ","\n'])
def test_each_command_keeps_the_others_credit_limits(folder, settings):
    command("participant", "limit", folder, "bob", "none")
    command("participant", "limit", folder, AWKWARD, "1000")
    with (folder / "market.toml").open("a") as file:
        file.write(settings)
    command("participant", "add", folder, "eve", "--credit-limit", "0")
    command("participant", "add", folder, "mill", "gone", "--credit-limit", "1234.25")
    command("participant", "remove", folder, "gone")
    assert limits(folder) == {AWKWARD: 1000, "eve": 0, "mill": 1234.25}


@pytest.mark.parametrize("cell", ["-1", "lots", "nan", "1e99", '"1,000"'])
def test_a_limit_that_cannot_be_read_never_means_no_limit(folder, cell):
    (folder / "participants.csv").write_text(f"participant;credit_limit\nbob;{cell}\n")
    with pytest.raises(InputError, match="credit_limit"):
        limits(folder)


def test_a_list_with_notes_is_read_and_never_rewritten_without_them(folder):
    text = "Company,Credit limit,Contact\nbob,500,night desk\n"
    (folder / "participants.csv").write_text(text)
    with pytest.raises(InputError, match="would drop"):
        command("participant", "add", folder, "eve")
    assert limits(folder) == {"bob": 500} and (folder / "participants.csv").read_text() == text
