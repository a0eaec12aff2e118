"""`gridclear heads`: the evidence that a gateway has kept."""

from contextlib import closing
from pathlib import Path
from typing import Annotated

import typer

from gridclear.engine.model.errors import InputError


def heads(outbox: Annotated[Path, typer.Argument(help="A client's or a gateway's outbox.")]) -> None:
    """Print the signed heads that an outbox holds, oldest first, as `replay --head` takes them."""
    from gridclear.gateways.outbox import Outbox

    if not outbox.is_file():
        raise InputError(f"there is no outbox {outbox}")
    with closing(Outbox(outbox)) as opened:
        for head in opened.heads():
            print(head)
