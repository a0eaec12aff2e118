"""`gridclear outage` and `confirm-clock`: one message from the operator to a running market."""

from collections.abc import Awaitable, Callable
from contextlib import AsyncExitStack
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated

import typer

from gridclear.commands.options import BrokerUrl, ConnectionOptions
from gridclear.engine.model.broker import COMMAND_SUFFIX
from gridclear.engine.model.errors import InputError, LoginRefused
from gridclear.engine.model.messages import Receipt
from gridclear.engine.model.times import parse_time
from gridclear.engine.mqtt.tasks import run

if TYPE_CHECKING:
    from gridclear.gateways.client import Operator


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
    if bool(units) != bool(participant):
        raise InputError("--unit and --participant go together")
    if not (lines or units or contingency):
        raise InputError("name a --line, a --unit or a --contingency")
    owned = [(participant or "", unit) for unit in units or ()]

    def report(operator: "Operator") -> Awaitable[Receipt]:
        if (status := operator.status).state == "held":  # it would take no report until that ends
            raise ConnectionError(f"market {status.market!r} is held: {status.reason}")
        return operator.report_outage(
            lines=lines or (), units=owned, contingency=contingency, restored=restored, period=period
        )

    receipt = run(_tell(url, connection, report))
    print(f"{'restored' if restored else 'out of service'}: journal record {receipt.seq}")


def confirm_clock(
    time: Annotated[str, typer.Argument(metavar="TIME", help="The time now, by a clock that you trust.")],
    url: BrokerUrl,
    *,
    connection: ConnectionOptions,
) -> None:
    """Release a market that is held because its clock has jumped. Its overdue gates close for good."""
    stated = parse_time("TIME", time)
    run(_tell(url, connection, lambda operator: operator.confirm_clock(stated)))
    print("the clock is confirmed")


async def _tell(
    url: str, connection: ConnectionOptions, send: Callable[["Operator"], Awaitable[Receipt]]
) -> Receipt:
    """Under the login's second name if it has one, as Mosquitto allows a name one connection."""
    from gridclear.gateways.client import Operator

    broker, market, timeout_s = connection.broker(url), connection.market, connection.timeout_s
    second = replace(broker, username=broker.username and broker.username + COMMAND_SUFFIX)
    async with AsyncExitStack() as stack:
        try:
            operator = await stack.enter_async_context(Operator(second, market=market, timeout_s=timeout_s))
        except LoginRefused:
            operator = await stack.enter_async_context(Operator(broker, market=market, timeout_s=timeout_s))
        receipt = await send(operator)
    if receipt.rejected:
        raise InputError(receipt.rejected[0].reason)
    return receipt
