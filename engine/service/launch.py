"""Open a market on a state folder, with all that it needs, and put it away again."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager, closing
from pathlib import Path

from engine.journal.recorder import Recorder
from engine.journal.store import open_for_writing
from engine.market.state import Terms
from engine.model.broker import Broker
from engine.service.clock import Clock
from engine.service.embedded import embedded_broker
from engine.service.service import Service

URL_FILE = "broker.url"


@asynccontextmanager
async def open_service(
    terms: Terms,
    state: Path,
    broker: Broker | None = None,
    clock: Clock | None = None,
    port: int | None = None,
) -> AsyncIterator[Service]:
    """A service that is ready to `run`. With no `broker`, the embedded one runs beside it."""
    clock = clock or Clock()
    async with AsyncExitStack() as stack:
        store = stack.enter_context(closing(open_for_writing(state)))
        (state / URL_FILE).unlink(missing_ok=True)
        stack.callback((state / URL_FILE).unlink, missing_ok=True)
        recorder = Recorder(store, terms, clock.now())
        if broker is None:
            broker = await stack.enter_async_context(embedded_broker(state / "broker", port))
        await asyncio.to_thread(_warm_up, recorder)
        yield Service(recorder, broker, clock)


def _warm_up(recorder: Recorder) -> None:
    """No cycle may wait for an import or a compile."""
    import engine.market.announce  # noqa: F401
    from engine.market.cycle import warm_up

    warm_up(recorder.market.terms.setup.grid)


def write_url(state: Path, broker: Broker) -> None:
    """The file appears whole, and only once the market takes bids."""
    partial = state / f"{URL_FILE}.partial"
    partial.write_text(broker.url + "\n")
    partial.replace(state / URL_FILE)
