"""Writes each login's credentials, the one file to hand over."""

import secrets
from collections.abc import Mapping, Sequence
from contextlib import suppress

from cryptography import x509

from gridclear.engine.access.certificates import hosts_of
from gridclear.engine.access.exposure import LOOPBACK, address, is_loopback
from gridclear.engine.access.folder import AccessPaths
from gridclear.engine.access.logins import Login
from gridclear.engine.access.private import make_private_folder, write_whole
from gridclear.engine.model.credentials import Credentials, read_credentials
from gridclear.engine.model.errors import InputError
from gridclear.engine.model.heads import read_public_key

MQTTS_PORT = 8883
LOCAL_PORTS = range(20_000, 32_000)  # below those that the system hands to outgoing connections


def write_credentials(paths: AccessPaths, market: str, logins: Mapping[str, Login], url: str | None) -> None:
    """For each login whose password is still here. With no `url`, the certificate gives it."""
    url = url or _default_url(paths)
    write_whole(paths.address, f"{url}\n".encode())
    make_private_folder(paths.credentials_folder)
    key = read_public_key(paths.heads_public) if paths.heads_public.exists() else None
    authority = paths.ca.read_text("latin-1") if url.startswith("mqtts:") and paths.ca.exists() else None
    for username, login in logins.items():
        if login.role != "engine" and (password := _known_password(paths, username)):
            credentials = Credentials(
                market=market,
                broker=url,
                username=username,
                password=password,
                role=login.role,
                participants=login.participants,
                heads_key=key,
                authority=authority,
            )
            data, path = credentials.to_toml().encode(), paths.credentials(username)
            if not path.exists() or path.read_bytes() != data:
                write_whole(path, data)
    for path in paths.credentials_folder.glob("*.toml"):
        if path.stem not in logins:
            path.unlink()


def _known_password(paths: AccessPaths, username: str) -> str | None:
    with suppress(FileNotFoundError):
        return paths.password(username).read_text("utf-8-sig").strip()
    with suppress(InputError):
        return read_credentials(paths.credentials(username)).password
    return None


def _default_url(paths: AccessPaths) -> str:
    """The certificate's host at the usual port. Markets on loopback each draw their own."""
    if public := [host for host in _hosts(paths) if not is_loopback(host) and "*" not in host]:
        return f"mqtts://{address(public[0], MQTTS_PORT)}"
    scheme = "mqtts" if paths.certificate.exists() else "mqtt"
    return f"{scheme}://{address(LOOPBACK, secrets.choice(LOCAL_PORTS))}"


def _hosts(paths: AccessPaths) -> Sequence[str]:
    with suppress(OSError, ValueError, x509.ExtensionNotFound):  # the broker says what is wrong with it
        return hosts_of(paths.certificate.read_bytes())
    return ()
