"""The control room's commands. Each is one message from the operator to a running market."""

from collections.abc import Awaitable, Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from gridclear.commands.check import print_warnings
from gridclear.commands.further_name import find_market_as
from gridclear.commands.options import ConnectionOptions
from gridclear.engine.model.broker import COMMAND_SUFFIX
from gridclear.engine.model.errors import ClearingError, InputError
from gridclear.engine.model.messages import Cleared, Failed, Receipt
from gridclear.engine.model.times import iso, parse_time
from gridclear.engine.mqtt.tasks import run

if TYPE_CHECKING:
    from gridclear.gateways.client import Operator

Period = Annotated[str, typer.Option(metavar="TIME", help="The period's start, such as 2026-01-05T00:00Z.")]


def close(
    period: Period,
    wait: Annotated[
        bool, typer.Option("--wait", help="Wait for its cycle. Exits with 3 if that fails.")
    ] = False,
    *,
    connection: ConnectionOptions,
) -> None:
    """Close a period's gate now, or run its failed cycle again."""
    start = parse_time("--period", period)

    async def send(operator: "Operator") -> Receipt:
        receipt = await operator.close_gate(start)
        if not receipt.rejected:
            print(f"closed {iso(start)}: journal record {receipt.seq}", flush=True)
            if wait:
                await _await_cycle(operator, iso(start), receipt.seq or 0)
        return receipt

    run(_tell(connection, send))


async def _await_cycle(operator: "Operator", period: str, closed_seq: int) -> None:
    async for event in operator.events():
        if event.period != period or event.seq <= closed_seq:
            continue
        if isinstance(event, Failed):
            raise ClearingError(f"the cycle of {period} failed: {event.reason}")
        if isinstance(event, Cleared):
            print(f"cleared {period}: journal record {event.seq}")
            return


def contingencies(
    file: Annotated[Path, typer.Argument(help="A table with the columns of contingencies.csv.")],
    *,
    connection: ConnectionOptions,
) -> None:
    """Replace the list of contingencies for all open periods."""
    from gridclear.engine.files.operator_tables import read_contingency_rows

    async def send(operator: "Operator") -> Receipt:
        rows = read_contingency_rows(file, await operator.reference(), print_warnings)
        return await operator.set_contingencies(rows)

    receipt = run(_tell(connection, send))
    print(f"contingencies: {receipt.accepted:,}, in journal record {receipt.seq}")


def delivery(
    file: Annotated[Path, typer.Argument(help="A table of participant, delivered, and class, unit or bid.")],
    period: Period,
    *,
    connection: ConnectionOptions,
) -> None:
    """Report the MW that the meters show for a period, where they differ from the instructions."""
    from gridclear.engine.files.operator_tables import read_delivery_rows

    start, rows = parse_time("--period", period), read_delivery_rows(file, print_warnings)
    receipt = run(_tell(connection, lambda operator: operator.report_delivery(start, rows)))
    print(f"deliveries in {iso(start)}: {receipt.accepted:,}, in journal record {receipt.seq}")


def bill(period: Period, *, connection: ConnectionOptions) -> None:
    """Bill the window that holds this cleared period. A bill is final."""
    start = parse_time("--period", period)
    receipt = run(_tell(connection, lambda operator: operator.bill(start)))
    print(f"billed the window of {iso(start)}: journal record {receipt.seq}")


def outage(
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
        return operator.report_outage(
            lines=lines or (), units=owned, contingency=contingency, restored=restored, period=period
        )

    receipt = run(_tell(connection, report))
    print(f"{'restored' if restored else 'out of service'}: journal record {receipt.seq}")


def confirm_clock(
    time: Annotated[str, typer.Argument(metavar="TIME", help="The time now, by a clock that you trust.")],
    *,
    connection: ConnectionOptions,
) -> None:
    """Release a market that is held because its clock has jumped. Its overdue gates close for good."""
    stated = parse_time("TIME", time)
    run(_tell(connection, lambda operator: operator.confirm_clock(stated), while_held=True))
    print("the clock is confirmed")


async def _tell(
    connection: ConnectionOptions, send: Callable[["Operator"], Awaitable[Receipt]], while_held: bool = False
) -> Receipt:
    from gridclear.gateways.client import Operator

    if (credentials := connection.credentials) and credentials.role != "operator":
        raise InputError(f"{connection.credentials_file} has the role {credentials.role}, not operator")
    broker, found = await find_market_as(COMMAND_SUFFIX, connection)
    async with Operator(broker, market=found.market, timeout_s=connection.timeout_s) as operator:
        if (status := operator.status).state == "held" and not while_held:  # it would take nothing till then
            raise ConnectionError(f"market {status.market!r} is held: {status.reason}")
        receipt = await send(operator)
    if receipt.rejected:
        raise InputError(receipt.rejected[0].reason)
    return receipt
