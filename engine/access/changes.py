"""Changes to who may log in. Each ends by writing the list and all that follows from it."""

import fcntl
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import msgspec

from gridclear.engine.access import certificates
from gridclear.engine.access.acl import mosquitto_acl, mosquitto_passwords
from gridclear.engine.access.folder import Access, AccessPaths, load, locked, read_list, read_logins, within
from gridclear.engine.access.handover import write_credentials
from gridclear.engine.access.logins import ENGINE, FORMAT, LoginFile, Role, new_login
from gridclear.engine.access.participants_table import participants_table
from gridclear.engine.access.private import make_private_folder, write_whole
from gridclear.engine.files.problems import refusal, suggestion
from gridclear.engine.files.table import find_table
from gridclear.engine.model.broker import Broker
from gridclear.engine.model.credit import MAX_CREDIT
from gridclear.engine.model.errors import InputError
from gridclear.engine.model.heads import new_key_pair
from gridclear.engine.model.names import slug

STAFF: dict[str, Role] = {ENGINE: "engine", "operator": "operator", "console": "viewer", "public": "public"}
MAX_USERNAME_LENGTH = 64


class AccessChange:
    """Nothing reaches the disk before `save`, so a refused change leaves all as it was."""

    def __init__(self, access: Access) -> None:
        self.paths, self._before = access.paths, access
        self.participants = access.participants
        self.credit_limits = _limits_of(access)
        self.broker_url = access.paths.broker_url()  # that the credentials give
        self.logins = dict(access.logins)
        self.new_passwords: dict[str, str] = {}
        self._keys: dict[Path, bytes] = {}

    def add_participant(self, name: str) -> None:
        if not name.isprintable() or name[:1] in "=+-@":  # a spreadsheet would run it as a formula
            raise InputError(f"participant {name!r} must be printable text that starts with none of = + - @")
        if other := self._with_same_topic(name):
            raise InputError(f"participant {other!r} is in this market already, with topic {slug(name)!r}")
        self.participants += (name,)
        self._give_own_login(name)

    def remove_participant(self, name: str) -> None:
        name = self._listed(name)
        self.participants = tuple(other for other in self.participants if other != name)
        self.credit_limits.pop(name, None)
        self.logins = within(self.logins, self.participants)

    def limit_credit(self, name: str, amount: float | None) -> None:
        if amount is None:
            self.credit_limits.pop(self._listed(name), None)
        elif 0 <= amount <= MAX_CREDIT:
            self.credit_limits[self._listed(name)] = amount
        else:
            raise InputError(f"credit limit {amount:g} must be from 0 to {MAX_CREDIT:,.0f}")

    def add_login(self, username: str, role: Role, participants: Sequence[str] = ()) -> None:
        if username != slug(username) or len(username) > MAX_USERNAME_LENGTH:
            raise InputError(f"login {username!r} must be up to {MAX_USERNAME_LENGTH} of a-z, 0-9, _ and -")
        if username in self.logins:
            advice = "`gridclear login renew` gives it a password"
            raise InputError(f"login {username!r} exists already: {advice}")
        if role == "participant" and not participants:
            raise InputError(f"login {username!r} acts for nobody: give it --for PARTICIPANT, or a --role")
        if participants and role not in ("participant", "operator"):
            raise InputError(f"a {role} login only reads, so it cannot act for a participant")
        self._issue(username, role, tuple(dict.fromkeys(map(self._listed, participants))))

    def remove_login(self, username: str) -> None:
        if self._known(username) == ENGINE:
            raise InputError("the market cannot run without the engine's login: renew it instead")
        del self.logins[username]

    def renew_login(self, username: str) -> None:
        login = self.logins[self._known(username)]
        self._issue(username, login.role, login.participants)

    def complete(self) -> None:
        """Give a login to the staff of a new market, and to each participant for whom none acts."""
        if not self.logins:
            for username, role in STAFF.items():
                self._issue(username, role, ())
        served = {name for login in self.logins.values() for name in login.participants}
        for name in self.participants:
            if name not in served:
                self._give_own_login(name)

    def make_signing_key(self) -> None:
        """Participants hold the public key, so a pair is never replaced unless both its files are gone."""
        if self._before.signing_key() is None:
            self._keys[self.paths.heads_key], self._keys[self.paths.heads_public] = new_key_pair()

    def certify(self, hosts: Sequence[str]) -> None:
        """A new certificate for the broker. With no `hosts`, it names those that the last one did."""
        paths = self.paths
        if not paths.certificate.exists() or (
            hosts and self.broker_url and Broker(self.broker_url).host not in hosts
        ):
            self.broker_url = None
        try:
            if paths.ca.exists():
                authority = certificates.Pem(paths.ca.read_bytes(), paths.ca_key.read_bytes())
            else:
                authority = certificates.new_authority()
                self._keys |= {paths.ca_key: authority.key, paths.ca: authority.certificate}
            if not hosts and paths.certificate.exists():
                hosts = certificates.hosts_of(paths.certificate.read_bytes())
            server = certificates.new_server(authority, hosts)
        except InputError:
            raise
        except (ValueError, TypeError) as error:
            raise refusal(paths.root, None, f"holds a key or certificate that is unfit: {error}") from None
        self._keys |= {paths.key: server.key, paths.certificate: server.certificate}

    def save(self) -> None:
        paths, table = self.paths, self._table()
        for folder in (paths.passwords, paths.broker):
            make_private_folder(folder)
        for path, data in self._keys.items():
            write_whole(path, data)
        for username, password in self.new_passwords.items():
            write_whole(paths.password(username), f"{password}\n".encode())
        write_whole(paths.broker / "acl", mosquitto_acl(self.logins, self._before.topics).encode())
        write_whole(paths.broker / "passwords", mosquitto_passwords(self.logins).encode())
        write_whole(paths.logins, msgspec.json.format(msgspec.json.encode(LoginFile(FORMAT, self.logins))))
        if table:
            write_whole(*table, mode=0o644)
        for path in paths.passwords.glob("*.password"):
            if path.stem not in self.logins:
                path.unlink()
        write_credentials(paths, self._before.settings.rules.name, self.logins, self.broker_url)

    def _table(self) -> tuple[Path, bytes] | None:
        """The new participants.csv, if it must change."""
        path = find_table(self.paths.market, "participants")
        if path and (self.participants, self.credit_limits) == (
            self._before.participants,
            _limits_of(self._before),
        ):
            return None
        if path and path.suffix.casefold() != ".csv":
            raise refusal(path, None, "cannot be edited by this command: save it as participants.csv")
        path = path or self.paths.market / "participants.csv"
        return path, participants_table(path, self._before.settings, self.participants, self.credit_limits)

    def _give_own_login(self, name: str) -> None:
        stem = username = slug(name)[:MAX_USERNAME_LENGTH]
        number = 1
        while username in self.logins:
            username = f"{stem}-{(number := number + 1)}"
        self._issue(username, "participant", (name,))

    def _issue(self, username: str, role: Role, participants: tuple[str, ...]) -> None:
        self.logins[username], self.new_passwords[username] = new_login(role, participants)

    def _with_same_topic(self, name: str) -> str | None:
        return next((other for other in self.participants if slug(other) == slug(name)), None)

    def _listed(self, name: str) -> str:
        if found := self._with_same_topic(name):
            return found
        raise InputError(f"participant {name!r} is not in this market: {suggestion(name, self.participants)}")

    def _known(self, username: str) -> str:
        if username not in self.logins:
            raise InputError(f"there is no login {username!r}: {suggestion(username, self.logins)}")
        return username


def _limits_of(access: Access) -> dict[str, float]:
    return {each.participant: each.amount for each in access.credit_limits}


@contextmanager
def changing(market: Path) -> Iterator[AccessChange]:
    paths = AccessPaths(market)
    if not paths.root.exists():
        raise refusal(market, None, "has no logins yet: run `gridclear init` on it first")
    with locked(paths, fcntl.LOCK_EX):
        change = AccessChange(load(paths, read_logins(paths)))
        yield change
        change.save()


def secure(
    market: Path, hosts: Sequence[str] = (), tls: bool = True, broker_url: str | None = None
) -> AccessChange:
    """Give a market folder the credentials that it lacks, and keep those that it has."""
    paths = AccessPaths(market)
    read_list(market)  # a folder that is no market gets nothing
    make_private_folder(paths.root)
    with locked(paths, fcntl.LOCK_EX):
        change = AccessChange(load(paths, read_logins(paths) if paths.logins.exists() else {}))
        change.complete()
        change.make_signing_key()
        if tls and (hosts or not paths.certificate.exists()):
            change.certify(hosts)
        change.broker_url = broker_url or change.broker_url
        write_whole(paths.root / ".gitignore", b"*\n")
        change.save()
    return change
