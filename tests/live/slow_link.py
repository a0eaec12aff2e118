"""A loopback proxy that stands for a slow line between one client and the broker."""

import socket
import threading
import time
from contextlib import suppress

CHUNK_BYTES = 2**13


class SlowLink:
    def __init__(self, port, bytes_per_s):
        self.bytes_per_s, self._broker_port = bytes_per_s, port
        self.connections = self.down_bytes = self.up_bytes = 0
        self._server = socket.create_server(("127.0.0.1", 0))
        self._server.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 2**15)
        self.port = self._server.getsockname()[1]
        self.url = f"mqtt://127.0.0.1:{self.port}"
        threading.Thread(target=self._accept, daemon=True).start()

    def _accept(self):
        with suppress(OSError):
            while True:
                client, _ = self._server.accept()
                broker = socket.socket()
                broker.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 2**15)  # so that the broker feels it
                broker.connect(("127.0.0.1", self._broker_port))
                self.connections += 1
                for way in ((client, broker, "up_bytes"), (broker, client, "down_bytes")):
                    threading.Thread(target=self._carry, args=way, daemon=True).start()

    def _carry(self, source, sink, counter):
        with suppress(OSError):
            while data := source.recv(CHUNK_BYTES):
                time.sleep(len(data) / self.bytes_per_s)
                setattr(self, counter, getattr(self, counter) + len(data))
                sink.sendall(data)
        with suppress(OSError):
            sink.shutdown(socket.SHUT_RDWR)
        source.close()

    def close(self):
        self._server.shutdown(socket.SHUT_RDWR)
        self._server.close()
