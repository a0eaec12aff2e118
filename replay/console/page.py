"""What the server needs of a console's page, whoever it is for."""

import asyncio
from collections.abc import Awaitable, Callable, Mapping
from typing import Any, Protocol, TypeVar

from gridclear.replay.console.follower import Afresh
from gridclear.replay.views.invoice import Invoice

ANSWER_S = 20.0

T = TypeVar("T")
Painting = Callable[[], str]  # shares nothing that changes with the board, so it can run off the event loop


class Missing(Exception):
    """The page asked for something that the console does not hold."""


class ConsolePage(Protocol):
    template: str

    def glance(self) -> dict[str, Any]: ...

    async def part(self, name: str, query: Mapping[str, str]) -> Painting: ...

    def invoice(self, number: str) -> Invoice: ...


async def from_engine(asking: Awaitable[T]) -> T:
    """For a part that is fetched only while someone looks at it. The page tries again."""
    try:
        return await asyncio.wait_for(asking, ANSWER_S)
    except (TimeoutError, Afresh):
        raise Missing("the engine has not answered") from None
