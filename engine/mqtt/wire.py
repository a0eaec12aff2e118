"""Stands between paho and its socket, and carries the messages itself.

paho logs in, subscribes and keeps the connection alive. For a message it builds several objects, and makes
system calls that each give up the interpreter. Here, all that waits shares one read or one write.
"""

import asyncio
import ssl
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from gridclear.engine.mqtt import packets

READ_BYTES = 2**16  # in one turn of the event loop, so that a flood leaves room for other work
SIGN_OF_LIFE_S = 1.0

Handler = Callable[[str, bytes], None]

_NOT_YET = BlockingIOError, InterruptedError, ssl.SSLWantReadError, ssl.SSLWantWriteError


class Wire:
    def __init__(self, paho: Any, handler: Handler) -> None:
        self.on_acknowledged: Callable[[int], None] = lambda _: None
        self._paho, self._handler = paho, handler
        self._loop = asyncio.get_running_loop()
        self._received, self._unsent, self._for_paho = bytearray(), bytearray(), bytearray()
        self._is_writing = self._has_ended = False
        self._alive_s = time.monotonic()
        paho._sock_recv, paho._sock_send = self._give_to_paho, self._take_from_paho

    @property
    def is_open(self) -> bool:
        return self._paho.socket() is not None

    def watch(self) -> None:
        if sock := self._paho.socket():
            self._loop.add_reader(sock.fileno(), self._read)

    def publish(self, topic: str, payload: bytes, retain: bool, qos: int) -> int:
        """The packet's id. It is one of paho's, which its subscriptions draw on too."""
        packet_id: int = self._paho._mid_generate()
        self._unsent += packets.publish(topic, payload, packet_id if qos else None, retain)
        self.write_soon()
        return packet_id

    def write_soon(self) -> None:
        if not self._is_writing:
            self._is_writing = True
            self._loop.call_soon(self._write)

    def _write(self) -> None:
        self._paho.loop_write()
        if not (sock := self._paho.socket()):
            return
        try:
            self._send(sock)
        except _NOT_YET:
            self._loop.add_writer(sock.fileno(), self._write)
        except OSError:
            self._end()
        else:
            self._loop.remove_writer(sock.fileno())
            self._is_writing = False

    def _send(self, sock: Any) -> None:
        while self._unsent:
            del self._unsent[: sock.send(self._unsent)]

    def _take_from_paho(self, packet: bytes) -> int:
        self._unsent += packet
        if packet[0] == packets.DISCONNECT:  # paho closes the socket next
            with suppress(OSError):
                self._send(self._paho.socket())
        return len(packet)

    def _read(self) -> None:
        if not (sock := self._paho.socket()):
            return
        try:
            data = sock.recv(READ_BYTES)
        except _NOT_YET:
            return
        except OSError:
            data = b""
        if not data:
            self._end()
            return
        if isinstance(sock, ssl.SSLSocket) and sock.pending():
            self._loop.call_soon(self._read)
        self._received += data
        try:
            self._handle_received()
        except Exception:  # as at any break, the next connection mends what is lost
            self._end()

    def _handle_received(self) -> None:
        for kind, body in packets.take_whole(self._received):
            if kind & ~packets.RETAINED == packets.PUBLISH:
                self._handler(*packets.message_in(body))
            elif kind == packets.PUBACK:
                self.on_acknowledged(int.from_bytes(body))
            else:
                self._pass_on(packets.packet(kind, body))
        # On a slow link, the answer to a ping may wait behind messages that paho does not see.
        if time.monotonic() - self._alive_s > SIGN_OF_LIFE_S:
            self._alive_s = time.monotonic()
            self._pass_on(packets.packet(packets.PINGRESP, b""))

    def _pass_on(self, packet: bytes) -> None:
        self._for_paho += packet
        self._paho.loop_read()

    def _give_to_paho(self, most_bytes: int) -> bytes:
        if not self._for_paho and not self._has_ended:
            raise BlockingIOError
        data = bytes(self._for_paho[:most_bytes])
        del self._for_paho[:most_bytes]
        return data

    def _end(self) -> None:
        """paho then finds the connection closed, and says so."""
        self._has_ended = True
        self._for_paho.clear()
        self._paho.loop_read()
