"""How to reach an MQTT broker."""

import os
from dataclasses import dataclass, field, replace
from pathlib import Path
from urllib.parse import urlsplit

from gridclear.engine.model.errors import InputError

PASSWORD_VARIABLE = "GRIDCLEAR_PASSWORD"
# A broker may allow a name one connection. These make a login's further names, which none has for its own.
COMMAND_SUFFIX = ".command"
CONSOLE_SUFFIX = ".console"
_PORTS = {"mqtt": 1883, "mqtts": 8883}


@dataclass(frozen=True)
class Broker:
    """A broker's URL (`mqtt://host:port` or `mqtts://host:port`) and the login to use there."""

    url: str
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    ca_file: Path | None = None  # None: trust the system's authorities

    def __post_init__(self) -> None:
        if "@" in self.url:  # the URL is not quoted here, as it may hold a password
            raise InputError("a broker's URL must not hold a login: give the username and password apart")
        try:
            parts = urlsplit(self.url)
            sound = parts.scheme in _PORTS and parts.hostname and parts.port != 0 and parts.path in ("", "/")
        except ValueError:
            sound = False
        if not sound:
            raise InputError(f"broker {self.url!r} must look like mqtt://host:port or mqtts://host:port")
        if self.ca_file is not None and not self.tls:
            raise InputError(f"a CA file needs an mqtts:// URL, not {self.url}")

    @classmethod
    def login(
        cls,
        url: str,
        username: str | None = None,
        password_file: Path | None = None,
        ca_file: Path | None = None,
    ) -> "Broker":
        """A broker whose password comes from a file, or else from the environment."""
        if username is None:
            if password_file is not None:
                raise InputError("a password file needs a username")
            return cls(url, ca_file=ca_file)
        if password_file is None:
            return cls(url, username, os.environ.get(PASSWORD_VARIABLE), ca_file)
        try:
            return cls(url, username, password_file.read_text("utf-8-sig").rstrip("\r\n"), ca_file)
        except (OSError, UnicodeError) as error:
            cause = getattr(error, "strerror", "not UTF-8 text")
            raise InputError(f"cannot read the password file {password_file}: {cause}") from None

    def as_further_name(self, suffix: str) -> "Broker":
        return replace(self, username=self.username and self.username + suffix)

    @property
    def tls(self) -> bool:
        return urlsplit(self.url).scheme == "mqtts"

    @property
    def host(self) -> str:
        return urlsplit(self.url).hostname or ""

    @property
    def port(self) -> int:
        parts = urlsplit(self.url)
        return parts.port or _PORTS[parts.scheme]
