"""The one file that a login is handed: where its market is, who it is there, and whom it can trust."""

import json
import tomllib
from os import PathLike
from pathlib import Path
from typing import Annotated

import msgspec
from msgspec import Meta, Struct

from gridclear.engine.model.broker import Broker
from gridclear.engine.model.errors import InputError


class Credentials(Struct, frozen=True, kw_only=True, omit_defaults=True):
    """A stored format, in TOML. A reader ignores keys that it does not know."""

    market: str
    broker: str
    username: str
    password: str
    role: str
    participants: tuple[str, ...] = ()
    heads_key: Annotated[str, Meta(pattern=r"\A[0-9a-f]{64}\Z")] | None = (
        None  # that signs the market's heads
    )
    authority: str | None = (
        None  # PEM. None: the broker has no TLS, or the system's authorities vouch for it.
    )

    def __repr__(self) -> str:
        return f"<Credentials of {self.username}>"

    def broker_at(self, url: str | None, path: Path) -> Broker:
        """OpenSSL passes over all but the certificate in a file, so the one at `path` is the CA file too."""
        url = url or self.broker
        if Broker(self.broker).tls and not Broker(url).tls:
            raise InputError(f"{path} is for a broker with TLS, so its password is not sent to {url}")
        return Broker(url, self.username, self.password, path if self.authority and Broker(url).tls else None)

    def to_toml(self) -> str:
        fields = msgspec.to_builtins(self)
        authority = fields.pop("authority", None)
        lines = ["# A login to a gridclear market. It holds a password, so keep it private."]
        lines += [f"{key} = {_toml_value(value)}" for key, value in fields.items()]
        lines += [f"authority = '''\n{authority}'''"] if authority else []
        return "\n".join(lines) + "\n"


def _toml_value(value: object) -> str:
    """TOML reads JSON's text and lists, but for this one character."""
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def read_credentials(path: str | PathLike[str]) -> Credentials:
    """No error quotes the file, as it holds a password."""
    try:
        return msgspec.convert(tomllib.loads(Path(path).read_text("utf-8-sig")), Credentials)
    except OSError as error:
        raise InputError(f"cannot read the credentials {path}: {error.strerror}") from None
    except UnicodeError:
        cause = "it is not UTF-8 text"
    except tomllib.TOMLDecodeError:
        cause = "it is not TOML"
    except msgspec.ValidationError as error:
        cause = str(error)
    raise InputError(f"{path} is not a credentials file, as `gridclear participant add` writes one: {cause}")
