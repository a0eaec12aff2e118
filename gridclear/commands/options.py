"""Options that several commands share."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from enum import StrEnum
from functools import cached_property, wraps
from pathlib import Path
from typing import Annotated, Any

import typer

from gridclear.engine.model.broker import Broker
from gridclear.engine.model.credentials import Credentials, read_credentials
from gridclear.engine.model.errors import InputError

MarketFolder = Annotated[Path, typer.Argument(metavar="DIR", help="The market folder.")]
StateFolder = Annotated[Path, typer.Argument(metavar="STATE", help="The folder that holds the journal.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print one line of JSON per period.")]
NewStateFolder = Annotated[Path | None, typer.Option("--state", help="Keep the journal in this new folder.")]
KeptHeads = Annotated[
    list[str] | None,
    typer.Option("--head", metavar="SEQ:HASH", help="A kept head, signed or not. May be repeated."),
]
KeyFile = Annotated[
    Path | None, typer.Option("--key-file", help="The market's heads.pub, which must have signed its heads.")
]

MarketName = Annotated[str | None, typer.Option("--market", help="Needed if the broker carries several.")]


class StartingMechanism(StrEnum):
    """Those that `init` and `demo` have a market for."""

    traced = "traced"
    joint = "joint"


@dataclass(frozen=True)
class OptionSet:
    """A command's parameter of such a type stands for one option for each of its fields."""


@dataclass(frozen=True)
class LoginOptions(OptionSet):
    username: Annotated[str | None, typer.Option("--username", help="The login at the broker.")] = None
    password_file: Annotated[
        Path | None, typer.Option("--password-file", help="Holds the password. Default: $GRIDCLEAR_PASSWORD.")
    ] = None
    ca_file: Annotated[
        Path | None, typer.Option("--ca-file", help="The authority that an mqtts:// broker must show.")
    ] = None

    def login_at(self, url: str) -> Broker:
        return Broker.login(url, self.username, self.password_file, self.ca_file)


@dataclass(frozen=True)
class ClientOptions(LoginOptions):
    credentials_file: Annotated[
        Path | None,
        typer.Option(
            "--credentials",
            envvar="GRIDCLEAR_CREDENTIALS",
            help="The file that the operator handed over: the broker, the login and the authority.",
        ),
    ] = None
    market_name: MarketName = None
    timeout_s: Annotated[
        float, typer.Option("--timeout", min=0, help="Seconds to wait for the market to be open.")
    ] = 30.0

    @cached_property
    def credentials(self) -> Credentials | None:
        """A login that is given by flags takes their place, as they may come from the environment."""
        if self.credentials_file is None or self.username or self.password_file:
            return None
        return read_credentials(self.credentials_file)

    @property
    def market(self) -> str | None:
        return self.market_name or (self.credentials.market if self.credentials else None)

    def broker_at(self, url: str | None) -> Broker:
        """A `url` and `--ca-file` take the place of the credentials' own."""
        if self.credentials and self.credentials_file:
            broker = self.credentials.broker_at(url, self.credentials_file)
            return replace(broker, ca_file=self.ca_file or broker.ca_file)
        if url is None:
            raise InputError("give --credentials FILE, or --broker URL with any login that it needs")
        return self.login_at(url)


@dataclass(frozen=True)
class ConnectionOptions(ClientOptions):
    url: Annotated[
        str | None,
        typer.Option(
            "--broker", metavar="URL", envvar="GRIDCLEAR_BROKER", help="mqtt://host:port or mqtts://..."
        ),
    ] = None

    def broker(self) -> Broker:
        return self.broker_at(self.url)


@dataclass(frozen=True)
class WorkerOptions(OptionSet):
    workers: Annotated[
        int | None,
        typer.Option(
            "--workers", min=1, max=256, help="Local processes. Default: every core, if the work lasts."
        ),
    ] = None
    scheduler: Annotated[
        str | None, typer.Option("--scheduler", metavar="ADDRESS", help="Work on this Dask cluster instead.")
    ] = None


def with_option_sets(command: Callable[..., None]) -> Callable[..., None]:
    """The command as typer must see it, with each set spelled out."""
    sets: dict[str, type] = {}
    flat: list[inspect.Parameter] = []
    for name, parameter in inspect.signature(command).parameters.items():
        if isinstance(kind := parameter.annotation, type) and issubclass(kind, OptionSet):
            sets[name] = kind
        flat += inspect.signature(kind).parameters.values() if name in sets else [parameter]

    @wraps(command)
    def run(**given: Any) -> None:
        for name, kind in sets.items():
            given[name] = kind(**{each.name: given.pop(each.name) for each in fields(kind)})
        command(**given)

    by_keyword = [parameter.replace(kind=parameter.KEYWORD_ONLY) for parameter in flat]
    vars(run)["__signature__"] = inspect.Signature(by_keyword)
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in flat}
    return run
