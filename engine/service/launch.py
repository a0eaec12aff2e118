"""Open a market on a state folder, with all that it needs, and put it away again."""

import asyncio
import math
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager, closing, suppress
from dataclasses import dataclass
from pathlib import Path

import structlog

from gridclear.engine.access.certificates import expiry_of
from gridclear.engine.access.exposure import LOOPBACK, check_exposure
from gridclear.engine.access.folder import Access
from gridclear.engine.journal.clock_guard import ClockGuard
from gridclear.engine.journal.recorder import Recorder
from gridclear.engine.journal.store import open_for_writing
from gridclear.engine.model.broker import Broker
from gridclear.engine.model.setup import Terms
from gridclear.engine.service.access_watch import AccessWatch
from gridclear.engine.service.clock import MAX_JUMP_HOURS, Clock
from gridclear.engine.service.embedded import embedded_broker
from gridclear.engine.service.monitor import monitor
from gridclear.engine.service.register_watch import RegisterWatch
from gridclear.engine.service.service import Service

URL_FILE = "broker.url"
MONITOR_FILE = "monitor.url"

log = structlog.get_logger()


@dataclass(frozen=True)
class Listeners:
    broker_host: str = LOOPBACK
    monitor_host: str = LOOPBACK
    monitor_port: int = 0  # any free one


ON_LOOPBACK = Listeners()


@asynccontextmanager
async def open_service(
    terms: Terms,
    state: Path,
    broker: Broker | None = None,
    clock: Clock | None = None,
    port: int | None = None,
    access: Access | None = None,
    listeners: Listeners = ON_LOOPBACK,
    folder: Path | None = None,
    max_jump_hours: float = MAX_JUMP_HOURS,
) -> AsyncIterator[Service]:
    """A service that is ready to `run`. With no `broker`, the embedded one runs beside it.

    It follows the register of units in the market `folder`, if that is given.
    """
    check_exposure("the broker", listeners.broker_host, access)
    check_exposure("the monitor", listeners.monitor_host, access)
    clock = clock or Clock()
    key = access.signing_key() if access else None
    watch = AccessWatch(access) if access else None
    async with AsyncExitStack() as stack:
        store = stack.enter_context(closing(open_for_writing(state)))
        for name in (URL_FILE, MONITOR_FILE):
            (state / name).unlink(missing_ok=True)
            stack.callback((state / name).unlink, missing_ok=True)
        guard = ClockGuard(max_jump_hours, steady=clock.is_rehearsal)
        recorder = Recorder(store, terms, clock.now(), key, guard)
        log.info("run begins", run=recorder.runs[-1].id, after_record=recorder.runs[-1].after_seq)
        if broker is None:
            embedded = embedded_broker(state / "broker", port, listeners.broker_host, watch)
            broker = await stack.enter_async_context(embedded)
        if (handed_over := access and access.paths.broker_url()) and Broker(handed_over).port != broker.port:
            advice = "Run `gridclear init --broker URL` on the market folder, or give clients --broker."
            log.warning(f"the credentials name another port. {advice}", theirs=handed_over, ours=broker.url)
        if broker.username is None:
            log.warning("no logins: whoever reaches the broker can act as anyone. Run `gridclear init`.")
        elif key is None:
            log.warning("no key: heads are not signed. Run `gridclear init`, and start again.")
        await asyncio.to_thread(_warm_up, recorder)
        service = Service(recorder, broker, clock, state / "attempts")
        if watch:
            watch.followers.append(
                lambda access: service.set_participants(access.participants, access.credit_limits)
            )
            stack.callback(asyncio.create_task(watch.run()).cancel)
        register = RegisterWatch(folder, service.setup, service.set_units) if folder else None
        if register:
            stack.callback(asyncio.create_task(register.run()).cancel)
        _write_whole(state / MONITOR_FILE, _start_monitor(stack, service, listeners, watch, register))
        yield service


def _start_monitor(
    stack: AsyncExitStack,
    service: Service,
    listeners: Listeners,
    watch: AccessWatch | None,
    register: RegisterWatch | None,
) -> str:
    def faults() -> list[str]:
        watches: dict[str, AccessWatch | RegisterWatch | None] = {"access": watch, "the register": register}
        stale = [what for what, each in watches.items() if each and each.fault]
        return service.faults() + [f"a change of {what} is not in force: see the log" for what in stale]

    def expiry_s() -> float:
        with suppress(OSError, ValueError):
            if watch:
                return expiry_of(watch.access.paths.certificate.read_bytes()).timestamp()
        return math.nan

    metrics = service.metrics
    metrics.gauge("healthy", "1 while /health answers 200", lambda: not faults())
    metrics.gauge("certificate_expiry_timestamp_seconds", "When the broker's certificate ends", expiry_s)
    host, port = listeners.monitor_host, listeners.monitor_port
    url = stack.enter_context(monitor(host, port, metrics.registry, faults, watch))
    log.info("monitoring", health=f"{url}/health", metrics=f"{url}/metrics")
    return url


def _warm_up(recorder: Recorder) -> None:
    """No cycle may wait for an import or a compile."""
    import gridclear.engine.market.announce  # noqa: F401
    from gridclear.engine.market.cycle import warm_up

    setup = recorder.terms.setup
    warm_up(setup.grid, setup.rules)


def write_url(state: Path, broker: Broker) -> None:
    """The file appears whole, and only once the market takes bids."""
    _write_whole(state / URL_FILE, broker.url)


def _write_whole(path: Path, url: str) -> None:
    partial = path.with_suffix(".partial")
    partial.write_text(url + "\n")
    partial.replace(path)
