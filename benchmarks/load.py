"""A load client that is not the limit: MQTT packets, encoded beforehand, on a raw socket."""

import gc
import math
import select
import socket
import time
from collections.abc import Callable, Sequence
from itertools import count
from typing import Any, NamedTuple

import msgspec
import numpy as np

from gridclear.engine.mqtt.packets import PUBLISH, message_in, packet, publish, take_whole, text

ROOT = "gridclear/benchmark/"
SENDERS = 50
LATER = "2026-01-05T01:00:00Z"
WINDOW = 200  # messages that await an answer
PATIENCE_S = 180

_CONNECT, _SUBSCRIBE, _SUBACK = 0x10, 0x82, 0x90


class Letter(NamedTuple):
    id: str
    rows: int  # that its receipt must accept
    packet: bytes


class Heard(NamedTuple):
    time_s: float
    topic: str
    type: str
    payload: bytes


class _Answer(msgspec.Struct):
    type: str
    id: str | None = None
    accepted: Any = None  # an echo has neither of these
    rejected: Any = None


_read_answer = msgspec.msgpack.Decoder(_Answer).decode


class Load:
    """Sends for all participants, and times and checks each answer."""

    def __init__(self, port: int) -> None:
        self.delays_s: list[float] = []
        self.events: list[Heard] = []  # all that answers no letter
        self._numbers = count()
        self._awaited: dict[str, tuple[float, int]] = {}  # when each was due, and its rows
        self._subscribed = False
        self._unread = bytearray()
        self._unsent = bytearray(packet(_CONNECT, text("MQTT") + b"\x04\x02\0\0" + text("load")))
        self._socket = socket.create_connection(("127.0.0.1", port))
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._socket.setblocking(False)

    def listen(self, *topics: str) -> None:
        self._subscribed = False
        self._unsent += packet(_SUBSCRIBE, b"\xff\xff" + b"".join(text(ROOT + t) + b"\0" for t in topics))
        self.wait_until(lambda: self._subscribed)

    def letter(self, topic: str, kind: str, **fields: Any) -> Letter:
        number = next(self._numbers)
        payload = msgspec.msgpack.encode({"v": 1, "type": kind, "id": f"m{number}", **fields})
        return Letter(
            f"m{number}", len(fields.get("bids", [1])), publish(ROOT + topic, payload, 1 + number % 65_000)
        )

    def bids(self, messages: int, each: int, bus: str) -> list[Letter]:
        row = {"period": LATER, "side": "sell", "bus": bus, "price": 31.5, "quantity": 10.0}
        return [
            self.letter(f"in/p{m % SENDERS}", "bids", bids=[row | {"bid": f"{m}.{b}"} for b in range(each)])
            for m in range(messages)
        ]

    def send(
        self, letters: Sequence[Letter], per_second: float = math.inf, until: Callable[[], bool] = bool
    ) -> float:
        """Seconds until the last answer. A paced message is timed from when it was due."""
        gc.freeze()  # this process's own pauses would count as the market's
        self.delays_s = []
        start_s = time.perf_counter()
        for index, letter in enumerate(letters):
            due_s = start_s + index / per_second
            while (early_s := due_s - time.perf_counter()) > 0:
                self._exchange(early_s)
            if until():
                break
            self.wait_until(lambda: len(self._awaited) < WINDOW)
            self._awaited[letter.id] = due_s, letter.rows
            self._unsent += letter.packet
        self.wait_until(lambda: not self._awaited)
        return time.perf_counter() - start_s

    def p99_ms(self) -> float:
        return 1e3 * float(np.percentile(self.delays_s, 99))

    def wait_until(self, condition: Callable[[], bool]) -> None:
        end_s = time.perf_counter() + PATIENCE_S
        while not condition():
            if time.perf_counter() > end_s:
                raise SystemExit("a message got no answer")
            self._exchange(1.0)

    def _exchange(self, seconds: float) -> None:
        readable, writable, _ = select.select(
            [self._socket], [self._socket] if self._unsent else [], [], seconds
        )
        if writable:
            del self._unsent[: self._socket.send(self._unsent)]
        if readable:
            if not (data := self._socket.recv(2**18)):
                raise SystemExit("the broker hung up")
            self._unread += data
            now_s = time.perf_counter()
            for kind, body in take_whole(self._unread):
                if kind == _SUBACK:
                    self._subscribed = True
                elif kind & 0xF0 == PUBLISH:
                    self._hear(body, now_s)

    def _hear(self, body: bytes, now_s: float) -> None:
        topic, payload = message_in(body)
        answer = _read_answer(payload)
        if answer.id not in self._awaited:
            self.events.append(Heard(now_s, topic, answer.type, payload))
            return
        due_s, rows = self._awaited.pop(answer.id)
        self.delays_s.append(now_s - due_s)
        if answer.rejected or answer.accepted not in (None, rows):
            raise SystemExit(f"not accepted in full: {answer}")
