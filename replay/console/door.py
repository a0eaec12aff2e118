"""Who may see the console. It shows private bids, so beyond loopback it needs a login and TLS."""

import base64
import hmac
import re
import ssl
from codecs import BOM_UTF16_BE, BOM_UTF16_LE
from dataclasses import dataclass, field
from pathlib import Path

from cryptography import x509

from gridclear.engine.access.certificates import hosts_of
from gridclear.engine.access.exposure import LOOPBACK, is_loopback
from gridclear.engine.model.errors import InputError

SHORTEST_PASSWORD = 12
_HOST = re.compile(r"(?:\[([0-9a-f:.]+)\]|([a-z0-9_.-]+))(?::[0-9]{1,5})?")


@dataclass(frozen=True)
class Door:
    host: str = LOOPBACK
    port: int = 0  # any free one
    tls: ssl.SSLContext | None = None
    names: tuple[str, ...] = ()  # in the certificate
    login: bytes | None = field(default=None, repr=False)  # user:password

    def __post_init__(self) -> None:
        if not is_loopback(self.host) and not (self.tls and self.login):
            raise InputError(
                f"the console may listen on {self.host!r}, beyond loopback, only with a login and TLS: "
                "give --login-file, --tls-cert and --tls-key"
            )

    @classmethod
    def from_files(
        cls, host: str, port: int, certificate: Path | None, key: Path | None, login_file: Path | None
    ) -> "Door":
        login = None if login_file is None else _read_login(login_file)
        if certificate is None and key is None:
            return cls(host, port, login=login)
        if certificate is None or key is None:
            raise InputError("--tls-cert and --tls-key go together")
        return cls(host, port, *_read_tls(certificate, key), login)

    @property
    def scheme(self) -> str:
        return "https" if self.tls else "http"

    def knows_host(self, header: str) -> bool:
        """Any other name may be a stranger's, pointed here to read the page from a site of theirs."""
        if not (match := _HOST.fullmatch(header.lower())):
            return False
        host = match[1] or match[2]
        return is_loopback(host) or not {host, "*." + host.partition(".")[2]}.isdisjoint(self.names)

    def admits(self, authorization: str) -> bool:
        if self.login is None:
            return True
        given = authorization.encode(errors="replace")
        return hmac.compare_digest(given, b"Basic " + base64.b64encode(self.login))


def _read_login(path: Path) -> bytes:
    try:
        data = path.read_bytes()
        encoding = "utf-16" if data.startswith((BOM_UTF16_LE, BOM_UTF16_BE)) else "utf-8-sig"
        login = data.decode(encoding).strip()
    except (OSError, UnicodeError) as error:
        cause = getattr(error, "strerror", "not UTF-8 text")
        raise InputError(f"cannot read the login file {path}: {cause}") from None
    user, _, password = login.partition(":")
    if not user or len(password) < SHORTEST_PASSWORD or not login.isprintable():
        length = f"{SHORTEST_PASSWORD} characters or more"
        raise InputError(f"{path} must hold one line, USER:PASSWORD, with a password of {length}")
    return login.encode()


def _read_tls(certificate: Path, key: Path) -> tuple[ssl.SSLContext, tuple[str, ...]]:
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    try:
        context.load_cert_chain(certificate, key, password=b"")
        return context, tuple(name.lower() for name in hosts_of(certificate.read_bytes()))
    except x509.ExtensionNotFound:
        raise InputError(f"{certificate} names no host: it needs a subject alternative name") from None
    except (OSError, ValueError) as error:
        cause = f"are not a PEM certificate and its unencrypted key: {error}"
        raise InputError(f"{certificate} and {key} {cause}") from None
