"""Receipted bids through Mosquitto on loopback, fsync on, beside a bare echo on the same broker."""

import gc
import shutil
import socket
import subprocess
import sys
import tempfile
import threading
import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from typing import Any

import msgpack
import msgspec
import numpy as np
import paho.mqtt.client as paho

from benchmarks.books import PERIOD, pglib_market
from benchmarks.table import print_table
from gridclear.engine.model.bids import Book
from gridclear.engine.model.grid import Grid
from gridclear.engine.model.times import iso

ROOT = "gridclear/benchmark/"
SENDERS = 50
WINDOW = 200  # messages that await an answer
PATIENCE_S = 180
LATER = "2026-01-05T01:00:00Z"

Letter = tuple[str, str, bytes]  # id, topic, payload


class Load:
    """One plain client that sends for all participants, and times each answer."""

    def __init__(self, port: int) -> None:
        self._ids, self._room, self._sent_at = count(), threading.Semaphore(WINDOW), dict[str, float]()
        self.delays_s: list[float] = []
        self.refusals: list[object] = []
        self.cleared = threading.Event()
        self._client = paho.Client(paho.CallbackAPIVersion.VERSION2)
        self._client.on_message = self._on_message
        self._client.max_inflight_messages_set(0)
        self._client.connect("127.0.0.1", port)
        self._client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._client.loop_start()

    def listen(self, *topics: str) -> None:
        subscribed = threading.Event()
        self._client.on_subscribe = lambda *_: subscribed.set()
        self._client.subscribe([(ROOT + topic, 0) for topic in topics])
        subscribed.wait(PATIENCE_S)

    def _on_message(self, _client: object, _data: object, message: paho.MQTTMessage) -> None:
        answer = msgpack.unpackb(message.payload)
        if answer["type"] in ("cleared", "failed"):
            self.cleared.set()
        elif (sent_at := self._sent_at.pop(answer.get("id"), None)) is not None:
            self.delays_s.append(time.perf_counter() - sent_at)
            self.refusals += answer.get("rejected", [])
            self._room.release()

    def letter(self, topic: str, kind: str, **fields: Any) -> Letter:
        message_id = f"m{next(self._ids)}"
        return message_id, ROOT + topic, msgpack.packb({"v": 1, "type": kind, "id": message_id, **fields})

    def bids(self, messages: int, each: int, bus: str) -> list[Letter]:
        row = {"period": LATER, "side": "sell", "bus": bus, "price": 31.5, "quantity": 10.0}
        return [
            self.letter(f"in/p{m % SENDERS}", "bids", bids=[row | {"bid": f"{m}.{b}"} for b in range(each)])
            for m in range(messages)
        ]

    def send(
        self, letters: Sequence[Letter], per_second: float = np.inf, until_cleared: bool = False
    ) -> float:
        """Seconds until the last answer. A paced message is timed from when it was due."""
        gc.freeze()  # this process's own pauses would count as the market's
        self.delays_s, start = [], time.perf_counter()
        for index, (message_id, topic, payload) in enumerate(letters):
            due = start + index / per_second
            if (early_s := due - time.perf_counter()) > 0:
                time.sleep(early_s)
            if until_cleared and self.cleared.is_set():
                break
            self._wait_for_room()
            self._sent_at[message_id] = due
            self._client.publish(topic, payload, 1)
        for _ in range(WINDOW):
            self._wait_for_room()
        self._room.release(WINDOW)
        if self.refusals:
            raise SystemExit(f"refused: {self.refusals[0]}")
        return time.perf_counter() - start

    def publish(self, letter: Letter) -> None:
        self._client.publish(*letter[1:], 1)

    def _wait_for_room(self) -> None:
        if not self._room.acquire(timeout=PATIENCE_S):
            raise SystemExit("a message got no answer")

    def p99_ms(self) -> str:
        return f"{1e3 * np.percentile(self.delays_s, 99):.1f}"


@contextmanager
def running(*command: object, ready: str) -> Iterator[None]:
    arguments = [str(each) for each in command]
    with subprocess.Popen(arguments, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True) as process:
        try:
            if not any(ready in line for line in process.stdout or ()):
                raise SystemExit(f"{arguments[0]} did not start")
            yield
        finally:
            process.kill()


@contextmanager
def mosquitto(folder: Path) -> Iterator[int]:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    settings = [
        f"listener {port} 127.0.0.1",
        "allow_anonymous true",
        "set_tcp_nodelay true",
        "max_queued_messages 100000",
    ]
    (folder / "mosquitto.conf").write_text("\n".join([*settings, ""]))
    with running(
        shutil.which("mosquitto") or "/usr/sbin/mosquitto", "-c", folder / "mosquitto.conf", ready="running"
    ):
        yield port


def _measure(load: Load, bus: str) -> list[str]:
    single = 20_000 / load.send(load.bids(20_000, 1, bus))
    batched = 200_000 / load.send(load.bids(2000, 100, bus))
    load.send(load.bids(10_000, 1, bus), per_second=1000)
    return [f"{single:,.0f}", f"{batched:,.0f}", load.p99_ms()]


def intake(grid_name: str = "2869_pegase") -> None:
    grid, book = pglib_market(grid_name)
    bus = grid.buses[0].name
    with tempfile.TemporaryDirectory() as scratch, mosquitto(folder := Path(scratch)) as port:
        load = Load(port)
        load.listen(*(f"out/p{sender}" for sender in range(SENDERS)))
        with running(sys.executable, "-m", "benchmarks.echo", port, ready="open"):
            rows = [["Bare aiomqtt echo", *_measure(load, bus), ""]]
        _write_market(folder, grid, book)
        serve = [
            "serve",
            folder,
            "--state",
            folder / "state",
            "--manual-gates",
            "--broker",
            f"mqtt://127.0.0.1:{port}",
        ]
        with running(sys.executable, "-m", "gridclear.cli", *serve, ready="is open at"):
            rows.append(["gridclear", *_measure(load, bus), _delay_during_cycle(load, book, bus)])
    print_table(
        ["", "Single bids/s", "Bids/s, 100 a message", "p99 at 1,000/s, ms", "p99 during the cycle, ms"], rows
    )


def _write_market(folder: Path, grid: Grid, book: Book) -> None:
    lines = [(x.name, x.from_bus, x.to_bus, x.reactance_pu, x.limit_mw or "") for x in grid.lines]
    tables = {
        "buses": ["bus", *(bus.name for bus in grid.buses)],
        "lines": ["line,from,to,reactance,limit", *(",".join(map(str, line)) for line in lines)],
        "contingencies": [
            "contingency,lines,probability",
            *(f"{c.name},{c.name},{c.probability}" for c in book.contingencies),
        ],
    }
    for name, rows in tables.items():
        (folder / f"{name}.csv").write_text("\n".join(rows))
    (folder / "market.toml").write_text('name = "benchmark"\n')


def _delay_during_cycle(load: Load, book: Book, bus: str) -> str:
    """From the gate's closing until the public result."""
    rows: dict[tuple[str, str], list[dict[str, Any]]] = defaultdict(list)
    for kind, bids in (("bids", book.bids), ("contingency_bids", book.contingency_bids)):
        for row in msgspec.to_builtins(bids):
            rows[f"in/{row.pop('participant')}", kind].append(row)
    load.listen("out/+", "public/#")
    load.send([load.letter(topic, kind, bids=bids) for (topic, kind), bids in rows.items()])
    letters = load.bids(60_000, 1, bus)
    load.publish(load.letter("operator/in", "close", period=iso(PERIOD)))
    load.send(letters, per_second=1000, until_cleared=True)
    return load.p99_ms()
