"""`gridclear outage`: tell a running market what has failed, or is back."""

from typing import Annotated

import typer

from gridclear.options import BrokerUrl, CaFile, MarketName, PasswordFile, Timeout, Username


def register(app: typer.Typer) -> None:
    app.command()(outage)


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
    market: MarketName = None,
    timeout: Timeout = 30.0,
    username: Username = None,
    password_file: PasswordFile = None,
    ca_file: CaFile = None,
) -> None:
    """Report, as the operator, that lines or units have failed or are restored."""
    import asyncio

    from engine.model.broker import Broker
    from engine.model.errors import InputError
    from engine.model.messages import Receipt
    from gateways.client import Operator

    if bool(units) != bool(participant):
        raise InputError("--unit and --participant go together")
    if not (lines or units or contingency):
        raise InputError("name a --line, a --unit or a --contingency")
    broker = Broker.login(url, username, password_file, ca_file)
    owned = [(participant or "", unit) for unit in units or ()]

    async def report() -> Receipt:
        async with Operator(broker, market=market, timeout_s=timeout) as operator:
            return await operator.report_outage(
                lines=lines or (), units=owned, contingency=contingency, restored=restored, period=period
            )

    receipt = asyncio.run(report())
    if receipt.rejected:
        raise InputError(receipt.rejected[0].reason)
    print(f"{'restored' if restored else 'out of service'}: journal record {receipt.seq}")
