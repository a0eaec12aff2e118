"""Options that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

MarketFolder = Annotated[Path, typer.Argument(metavar="DIR", help="The market folder.")]
StateFolder = Annotated[Path, typer.Argument(metavar="STATE", help="The folder that holds the journal.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print one line of JSON per period.")]

BrokerUrl = Annotated[
    str,
    typer.Option(
        "--broker", metavar="URL", envvar="GRIDCLEAR_BROKER", help="mqtt://host:port or mqtts://..."
    ),
]
MarketName = Annotated[str | None, typer.Option("--market", help="Needed if the broker carries several.")]
Username = Annotated[str | None, typer.Option("--username", help="The login at the broker.")]
PasswordFile = Annotated[
    Path | None, typer.Option("--password-file", help="Holds the password. Default: $GRIDCLEAR_PASSWORD.")
]
CaFile = Annotated[
    Path | None, typer.Option("--ca-file", help="The authority that an mqtts:// broker must show.")
]
Timeout = Annotated[
    float, typer.Option("--timeout", min=0, help="Seconds to wait for the market to be open.")
]

WorkerCount = Annotated[
    int | None,
    typer.Option(
        "--workers", min=1, max=256, help="Local processes. Default: every core, if the work lasts."
    ),
]
Scheduler = Annotated[
    str | None, typer.Option("--scheduler", metavar="ADDRESS", help="Work on this Dask cluster instead.")
]
