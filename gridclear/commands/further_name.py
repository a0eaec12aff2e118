"""Connect beside a login's own program, as Mosquitto allows a name one connection."""

from gridclear.commands.options import ConnectionOptions
from gridclear.engine.model.broker import Broker
from gridclear.engine.model.errors import LoginRefused
from gridclear.engine.model.messages import Status


async def find_market_as(suffix: str, connection: ConnectionOptions) -> tuple[Broker, Status]:
    """The broker under the login's further name, or under its own if it has none, and the market there."""
    from gridclear.gateways.discovery import find_market

    own = connection.broker()
    further = own.as_further_name(suffix)
    try:
        return further, await find_market(further, connection.market, connection.timeout_s)
    except LoginRefused:
        return own, await find_market(own, connection.market, connection.timeout_s)
