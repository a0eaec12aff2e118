"""The `access` folder of a market: where its logins and keys lie, and reading them."""

import fcntl
import os
import ssl
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import msgspec
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from msgspec.structs import replace

from gridclear.engine.access.logins import FORMAT, Login, LoginFile
from gridclear.engine.access.private import require_private
from gridclear.engine.files.participants import read_credit_limits, read_participants
from gridclear.engine.files.problems import Problems, refusal
from gridclear.engine.files.settings import Settings, read_settings
from gridclear.engine.model.broker import Broker
from gridclear.engine.model.credit import CreditLimit
from gridclear.engine.model.heads import read_private_key, read_public_key
from gridclear.engine.model.names import slug
from gridclear.engine.model.topics import Topics


class AccessPaths:
    def __init__(self, market: Path) -> None:
        self.market, self.root = market, market / "access"
        self.logins = self.root / "logins.json"
        self.passwords = self.root / "passwords"
        self.credentials_folder = self.root / "credentials"
        self.address = self.root / "broker.url"  # where the credentials say that the broker is
        self.ca = self.root / "ca.pem"
        self.ca_key = self.root / "ca.key"
        self.heads_key = self.root / "heads.key"
        self.heads_public = self.root / "heads.pub"
        self.broker = self.root / "broker"  # all that a broker needs, and no password
        self.certificate = self.broker / "server.pem"
        self.key = self.broker / "server.key"

    def password(self, username: str) -> Path:
        return self.passwords / f"{username}.password"

    def credentials(self, username: str) -> Path:
        return self.credentials_folder / f"{username}.toml"

    def broker_url(self) -> str | None:
        return self.address.read_text().strip() if self.address.exists() else None

    def stamp(self) -> object:
        """Differs after each command. An editor may half-save participants.csv, so that is not watched."""
        stamps = []
        for path in (self.logins, self.certificate, self.key):
            with suppress(OSError):
                stat = path.stat()
                stamps.append((stat.st_ino, stat.st_mtime_ns, stat.st_size))
        return stamps


@dataclass(frozen=True)
class Access:
    """A market's participants and logins, as of one moment."""

    paths: AccessPaths
    settings: Settings
    participants: tuple[str, ...]
    credit_limits: tuple[CreditLimit, ...]
    logins: dict[str, Login]
    tls: bool
    stamp: object

    @property
    def topics(self) -> Topics:
        return Topics(self.settings.rules.name)

    def broker(self, url: str, username: str) -> Broker:
        """How one of these logins reaches the broker, while its password is still in the folder."""
        ca_file = self.paths.ca if Broker(url).tls and self.paths.ca.exists() else None
        return Broker.login(url, username, self.paths.password(username), ca_file)

    def signing_key(self) -> Ed25519PrivateKey | None:
        """None for a market that never had one. A lost key is an error, and never means unsigned heads."""
        private, public = self.paths.heads_key, self.paths.heads_public
        if not (private.exists() or public.exists()):
            return None
        key = read_private_key(private)
        if key.public_key().public_bytes_raw().hex() != read_public_key(public):
            raise refusal(public, None, f"does not belong to {private.name}")
        return key

    def server_tls(self) -> ssl.SSLContext:
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        try:
            context.load_cert_chain(self.paths.certificate, self.paths.key, password=b"")
        except OSError as error:
            cause = f"and {self.paths.key.name} are not a PEM certificate and its unencrypted key: {error}"
            raise refusal(self.paths.certificate, None, cause) from None
        return context


def read_access(market: Path) -> Access | None:
    """None if the folder has no credentials at all."""
    paths = AccessPaths(market)
    if not os.path.lexists(paths.root):
        return None
    with locked(paths, fcntl.LOCK_SH):
        return load(paths, read_logins(paths))


@contextmanager
def locked(paths: AccessPaths, kind: int) -> Iterator[None]:
    """Keeps two changes apart, and a reader from seeing half of one."""
    try:
        descriptor = os.open(paths.root, os.O_RDONLY | os.O_DIRECTORY)
        try:
            require_private(paths.root)
            fcntl.flock(descriptor, kind)
            yield
        finally:
            os.close(descriptor)
    except OSError as error:
        raise refusal(Path(error.filename or paths.root), None, f"cannot be used: {error.strerror}") from None


def read_logins(paths: AccessPaths) -> dict[str, Login]:
    try:
        stored = msgspec.json.decode(paths.logins.read_bytes(), type=LoginFile)
    except FileNotFoundError:
        raise refusal(paths.logins, None, "is missing: restore it, or run `gridclear init`") from None
    except (msgspec.DecodeError, UnicodeError) as error:
        raise refusal(paths.logins, None, f"is damaged, or from a later release: {error}") from None
    if stored.format != FORMAT:
        raise refusal(paths.logins, None, f"has format {stored.format}, and this release reads {FORMAT}")
    return stored.logins


def load(paths: AccessPaths, logins: dict[str, Login]) -> Access:
    settings, participants = read_list(paths.market)
    tls = paths.certificate.exists()
    limits = read_credit_limits(paths.market, settings.reading)
    return Access(paths, settings, participants, limits, within(logins, participants), tls, paths.stamp())


def read_list(market: Path) -> tuple[Settings, tuple[str, ...]]:
    problems = Problems()
    with problems.collecting():
        settings = read_settings(market, problems)
        participants = read_participants(market, settings.reading, problems)
    problems.raise_errors()
    return settings, participants


def within(logins: dict[str, Login], participants: tuple[str, ...]) -> dict[str, Login]:
    """If a participant is off the list, no login acts for it. A participant login left with none goes."""
    listed, kept = {slug(name): name for name in participants}, {}
    for username, login in logins.items():
        names = tuple(listed[party] for party in map(slug, login.participants) if party in listed)
        if names or login.role != "participant":
            kept[username] = replace(login, participants=names)
    return kept
