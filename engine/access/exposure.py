"""The rule for every listener: beyond loopback, only with TLS and passwords."""

import ipaddress

from gridclear.engine.access.folder import Access
from gridclear.engine.model.errors import InputError

LOOPBACK = "127.0.0.1"


def is_loopback(host: str) -> bool:
    """No name but localhost counts, as another may resolve elsewhere tomorrow."""
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def check_exposure(what: str, host: str, access: Access | None) -> None:
    if is_loopback(host) or (access and access.tls):
        return
    lacks = "certificate: run `gridclear certificate`" if access else "logins: run `gridclear init`"
    raise InputError(
        f"{what} may listen on {host!r}, beyond loopback, only with TLS and passwords. "
        f"The market folder has no {lacks}"
    )


def address(host: str, port: int) -> str:
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def reachable(host: str) -> str:
    """Where this machine finds a listener that is bound to `host`."""
    return {"0.0.0.0": LOOPBACK, "::": "::1"}.get(host, host)
