"""One MQTT connection that mends itself. The engine and the gateways both use it."""

import asyncio
import logging
import secrets
import socket
import ssl
from asyncio.proactor_events import BaseProactorEventLoop
from collections.abc import Awaitable, Callable, Sequence
from typing import Any, NoReturn, TypeVar

import aiomqtt
from aiomqtt.exceptions import MqttConnectError

from gridclear.engine.model.broker import Broker
from gridclear.engine.model.errors import InputError, LoginRefused
from gridclear.engine.mqtt.ceiling import Ceiling
from gridclear.engine.mqtt.tasks import race
from gridclear.engine.mqtt.wire import Handler, Wire

IN_FLIGHT = 256
KEEPALIVE_S = 15
RETRY_S = (0.05, 2.0)
_BAD_LOGIN = (134, 135)

T = TypeVar("T")

# aiomqtt reports through `logging` what it also raises.
_QUIET = logging.Logger("gridclear.mqtt", logging.CRITICAL)


class Link:
    """A live connection. Messages leave in the order of the calls to `send`."""

    def __init__(self, client: "_Client", ceiling: Ceiling) -> None:
        self._client, self._ceiling = client, ceiling
        self._room = asyncio.Semaphore(IN_FLIGHT)
        self._in_flight: dict[int, int] = {}  # the sizes of the unacknowledged, by packet id
        self._flushes: dict[asyncio.Event, set[int]] = {}  # the packets that each waits for
        client.wire.on_acknowledged = self._sent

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
        if not qos:
            self._client.wire.publish(topic, payload, retain, qos)
            return
        await self._room.acquire()
        self._in_flight[self._client.wire.publish(topic, payload, retain, qos)] = len(payload)

    async def flush(self) -> None:
        """Wait until the broker has acknowledged all that was sent."""
        if self._in_flight:
            self._flushes[done := asyncio.Event()] = set(self._in_flight)
            try:
                await done.wait()
            finally:
                del self._flushes[done]

    def _sent(self, packet_id: int) -> None:
        if (size := self._in_flight.pop(packet_id, None)) is None:
            return
        self._room.release()
        self._ceiling.carried(size)
        for done, awaited in self._flushes.items():
            awaited.discard(packet_id)
            if not awaited:
                done.set()

    async def _fail_on_disconnect(self) -> None:
        if not self._client.wire.is_open:  # aiomqtt forgets a break that follows the login at once
            raise aiomqtt.MqttError("Unexpected disconnection")
        async for _ in self._client.messages:  # never yields: the handler has taken each message
            pass

    async def run(self, work: Awaitable[None]) -> None:
        """Do `work`, unless the connection breaks first."""
        try:
            await race(work, self._fail_on_disconnect())
        except aiomqtt.MqttError:
            self._ceiling.broke(max(self._in_flight.values(), default=0))
            raise


class _Client(aiomqtt.Client):
    """Leaves its socket to a `Wire`. paho may call these from the thread that connects."""

    wire: Wire

    def carry_for(self, handler: Handler) -> None:
        self.wire = Wire(self._client, handler)

    async def _wait_for(self, fut: Awaitable[T], timeout: float | None) -> T:
        """aiomqtt uses `asyncio.wait_for`, which in Python 3.11 loses a cancel that comes with the answer."""
        try:
            async with asyncio.timeout(timeout or self.timeout):
                return await fut
        except TimeoutError:
            raise aiomqtt.MqttError("Operation timed out") from None

    def _on_socket_open(self, client: Any, userdata: Any, sock: Any) -> None:
        def watch() -> None:
            self.wire.watch()
            self._misc_task = self._loop.create_task(self._misc_loop())

        self._loop.call_soon_threadsafe(watch)

    def _on_socket_close(self, client: Any, userdata: Any, sock: Any) -> None:
        if sock.fileno() >= 0:
            self._loop.remove_writer(sock.fileno())
        super()._on_socket_close(client, userdata, sock)

    def _on_socket_register_write(self, client: Any, userdata: Any, sock: Any) -> None:
        self._loop.call_soon_threadsafe(self.wire.write_soon)

    def _on_socket_unregister_write(self, client: Any, userdata: Any, sock: Any) -> None:
        pass


def _client(broker: Broker, handler: Handler, will: tuple[str, bytes] | None) -> _Client:
    client = _Client(
        broker.host,
        broker.port,
        username=broker.username,
        password=broker.password,
        identifier=f"gc{secrets.token_hex(10)}",  # unguessable, as a client with the same id would evict us
        logger=_QUIET,
        will=aiomqtt.Will(*will, qos=1, retain=True) if will else None,
        keepalive=KEEPALIVE_S,
        tls_context=_tls(broker),
        socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
    )
    client.carry_for(handler)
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
