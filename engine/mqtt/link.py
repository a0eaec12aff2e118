"""One MQTT connection that mends itself. The engine and the gateways both use it."""

import asyncio
import logging
import math
import secrets
import socket
import ssl
import time
from asyncio.proactor_events import BaseProactorEventLoop
from collections.abc import Awaitable, Callable, Sequence
from typing import Any, NoReturn

import aiomqtt
from aiomqtt.exceptions import MqttConnectError

from gridclear.engine.model.broker import Broker
from gridclear.engine.model.errors import InputError, LoginRefused
from gridclear.engine.mqtt.ceiling import Ceiling
from gridclear.engine.mqtt.tasks import race

IN_FLIGHT = 64
KEEPALIVE_S = 15
READ_TURN_S = 0.002
RETRY_S = (0.05, 2.0)
_BAD_LOGIN = (134, 135)

# aiomqtt reports through `logging` what it also raises.
_QUIET = logging.Logger("gridclear.mqtt", logging.CRITICAL)

Handler = Callable[[str, bytes], None]


class Link:
    """A live connection. Messages leave in the order of the calls to `send`."""

    def __init__(self, client: aiomqtt.Client, ceiling: Ceiling) -> None:
        self._client, self._ceiling = client, ceiling
        self._room = asyncio.Semaphore(IN_FLIGHT)
        self._in_flight: dict[asyncio.Task[None], int] = {}  # the sizes of the unacknowledged
        self._broken: asyncio.Future[BaseException] = asyncio.get_running_loop().create_future()

    async def subscribe(self, topics: Sequence[str]) -> None:
        # QoS 0 on this hop: receipts and event numbers mend any loss, and at QoS 1 brokers drop bursts.
        for start in range(0, len(topics), 500):
            part = topics[start : start + 500]
            codes = await self._client.subscribe([(topic, 0) for topic in part])
            for topic, code in zip(part, codes, strict=True):
                if getattr(code, "is_failure", False):
                    raise InputError(f"the broker does not let this login read {topic}")

    async def unsubscribe(self, topics: Sequence[str]) -> None:
        if topics:
            await self._client.unsubscribe(list(topics))

    async def round_trip(self) -> None:
        """Returns once all that the broker has queued for this connection has been handled."""
        await self.unsubscribe(["gridclear/nothing"])

    def abandon(self, reason: str) -> NoReturn:
        """Break this connection, and with it the broker's queue. `stay_connected` makes a new one."""
        raise aiomqtt.MqttError(reason)

    async def send(self, topic: str, payload: bytes, retain: bool = False, qos: int = 1) -> None:
        await self._room.acquire()
        task = asyncio.create_task(self._client.publish(topic, payload, qos, retain, timeout=math.inf))
        self._in_flight[task] = len(payload)
        task.add_done_callback(self._sent)

    async def flush(self) -> None:
        """Wait until the broker has acknowledged all that was sent."""
        if self._in_flight:
            await asyncio.wait(self._in_flight)
        if self._broken.done():
            raise self._broken.result()

    def _sent(self, task: asyncio.Task[None]) -> None:
        self._room.release()
        if task.cancelled():
            return
        if (error := task.exception()) is None:
            self._ceiling.carried(self._in_flight.pop(task))
        elif not self._broken.done():
            self._broken.set_result(error)

    async def _fail_on_send(self) -> NoReturn:
        raise await asyncio.shield(self._broken)

    async def _fail_on_disconnect(self) -> None:
        async for _ in self._client.messages:  # never yields: the handler has taken each message
            pass

    async def run(self, work: Awaitable[None]) -> None:
        """Do `work`, unless the connection breaks first."""
        try:
            await race(work, self._fail_on_send(), self._fail_on_disconnect())
        except aiomqtt.MqttError:
            self._ceiling.broke(max(self._in_flight.values(), default=0))
            raise
        finally:
            for task in self._in_flight:
                task.cancel()


class _Client(aiomqtt.Client):
    def _on_socket_open(self, client: Any, userdata: Any, sock: Any) -> None:
        """aiomqtt reads until TLS holds no more, which in a flood is never. Let other work have a turn."""
        later: asyncio.Handle | None = None

        def holds_more() -> bool:
            return isinstance(sock, ssl.SSLSocket) and sock.fileno() >= 0 and sock.pending() > 0

        def read() -> None:
            nonlocal later
            if later:
                later.cancel()
            end_s = time.monotonic() + READ_TURN_S
            try:
                client.loop_read()
                while holds_more() and time.monotonic() < end_s:
                    client.loop_read()
                later = self._loop.call_soon(read) if holds_more() else None
            except Exception as error:
                if not self._disconnected.done():
                    self._disconnected.set_exception(error)

        def watch() -> None:
            if sock.fileno() >= 0:
                self._loop.add_reader(sock.fileno(), read)
            self._misc_task = self._loop.create_task(self._misc_loop())

        self._loop.call_soon_threadsafe(watch)

    def _on_socket_register_write(self, client: Any, userdata: Any, sock: Any) -> None:
        """aiomqtt watches the socket a moment later, by when a break may have closed it. Look first."""

        def write() -> None:
            try:
                client.loop_write()
            except Exception as error:
                if not self._disconnected.done():
                    self._disconnected.set_exception(error)

        def watch() -> None:
            if sock.fileno() >= 0:
                self._loop.add_writer(sock.fileno(), write)

        self._loop.call_soon_threadsafe(watch)


def _client(broker: Broker, handler: Handler, will: tuple[str, bytes] | None) -> aiomqtt.Client:
    class Direct(asyncio.Queue[aiomqtt.Message]):
        """Hands each message over at once, as aiomqtt's iterator costs a task apiece."""

        def put_nowait(self, item: aiomqtt.Message) -> None:
            handler(item.topic.value, item.payload)

    client = _Client(
        broker.host,
        broker.port,
        username=broker.username,
        password=broker.password,
        identifier=f"gc{secrets.token_hex(10)}",  # unguessable, as a client with the same id would evict us
        logger=_QUIET,
        queue_type=Direct,
        will=aiomqtt.Will(*will, qos=1, retain=True) if will else None,
        keepalive=KEEPALIVE_S,
        max_inflight_messages=IN_FLIGHT,
        tls_context=_tls(broker),
        socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
    )
    client.pending_calls_threshold = 2 * IN_FLIGHT
    return client


def _tls(broker: Broker) -> ssl.SSLContext | None:
    try:
        return ssl.create_default_context(cafile=broker.ca_file) if broker.tls else None
    except OSError as error:
        raise InputError(f"cannot use the CA file {broker.ca_file}: {error}") from None


async def stay_connected(
    broker: Broker,
    handler: Handler,
    work: Callable[[Link], Awaitable[None]],
    on_loss: Callable[[str], None],
    will: tuple[str, bytes] | None = None,
    ceiling: Ceiling | None = None,
) -> None:
    """Run `work` on a connection, and afresh on a new one after each break, until it returns."""
    if isinstance(asyncio.get_running_loop(), BaseProactorEventLoop):  # aiomqtt would wait for ever
        advice = "use asyncio.Runner(loop_factory=asyncio.SelectorEventLoop).run in place of asyncio.run"
        raise InputError(f"the MQTT client cannot run on the default event loop of Windows: {advice}")
    delay_s, ever_connected = RETRY_S[0], False
    while True:
        try:
            async with _client(broker, handler, will) as client:
                delay_s, ever_connected = RETRY_S[0], True
                link = Link(client, ceiling or Ceiling())
                return await link.run(work(link))
        except aiomqtt.MqttError as error:
            if (task := asyncio.current_task()) and task.cancelling():
                raise asyncio.CancelledError from None
            if not ever_connected and (final := _final_error(error)):
                raise final(f"cannot log in to {broker.url}: {error}") from None
            on_loss(str(error))
        await asyncio.sleep(delay_s)
        delay_s = min(2 * delay_s, RETRY_S[1])


def _final_error(error: aiomqtt.MqttError) -> type[InputError] | None:
    """A wrong login or certificate does not mend by waiting."""
    if isinstance(error, MqttConnectError):
        return LoginRefused if getattr(error.rc, "value", error.rc) in _BAD_LOGIN else None
    return InputError if "CERTIFICATE_VERIFY_FAILED" in str(error) else None
