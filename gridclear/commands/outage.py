"""`gridclear outage`: tell a running market what has failed, or is back."""

import asyncio
from typing import Annotated

import typer

from gridclear.commands.options import BrokerUrl, ConnectionOptions
from gridclear.engine.model.errors import InputError
from gridclear.engine.model.messages import Receipt


def outage(
    url: BrokerUrl,
    lines: Annotated[list[str] | None, typer.Option("--line", help="A line. May be repeated.")] = None,
    participant: Annotated[str | None, typer.Option(help="The owner of the units.")] = None,
    units: Annotated[list[str] | None, typer.Option("--unit", help="A unit. May be repeated.")] = None,
    contingency: Annotated[str | None, typer.Option(help="A listed contingency, for its lines.")] = None,
    restored: Annotated[bool, typer.Option("--restored", help="They are back in service.")] = False,
    period: Annotated[
        str | None, typer.Option(help="The period in which it happened. Default: the one being delivered.")
    ] = None,
    *,
    connection: ConnectionOptions,
) -> None:
    """Report, as the operator, that lines or units have failed or are restored."""
    from gridclear.gateways.client import Operator

    if bool(units) != bool(participant):
        raise InputError("--unit and --participant go together")
    if not (lines or units or contingency):
        raise InputError("name a --line, a --unit or a --contingency")
    broker = connection.broker(url)
    owned = [(participant or "", unit) for unit in units or ()]

    async def report() -> Receipt:
        async with Operator(broker, market=connection.market, timeout_s=connection.timeout_s) as operator:
            return await operator.report_outage(
                lines=lines or (), units=owned, contingency=contingency, restored=restored, period=period
            )

    receipt = asyncio.run(report())
    if receipt.rejected:
        raise InputError(receipt.rejected[0].reason)
    print(f"{'restored' if restored else 'out of service'}: journal record {receipt.seq}")
