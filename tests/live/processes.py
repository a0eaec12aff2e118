"""Real engines, brokers and plain MQTT clients, all on loopback."""

import json
import os
import queue
import shutil
import signal
import socket
import subprocess
import sys
import time
import urllib.error
import urllib.request
from urllib.parse import urlsplit

import msgpack
import paho.mqtt.client as paho

from tests.conftest import require

COMMAND = [sys.executable, "-m", "gridclear.cli"]
BROKERS = ["embedded", "mosquitto"]
PATIENCE_S = 120  # a first start compiles the kernels


def gridclear(*arguments, status=0, env=None):
    run = subprocess.run(
        [*COMMAND, *map(str, arguments)], capture_output=True, env=os.environ | (env or {}), timeout=600
    )
    assert run.returncode == status and b"Traceback" not in run.stderr, run.stderr.decode()
    return run


def wait_for(condition):
    deadline = time.monotonic() + PATIENCE_S
    while not (found := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.01)
    return found


def listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def get(url, context=None, **headers):
    handlers = urllib.request.ProxyHandler({}), urllib.request.HTTPSHandler(context=context)
    request = urllib.request.Request(url, headers=headers)
    try:
        with urllib.request.build_opener(*handlers).open(request, timeout=PATIENCE_S) as answer:
            return answer.status, answer.read().decode()
    except urllib.error.HTTPError as error:
        with error:
            return error.code, error.read().decode()


class Mosquitto:
    """With its defaults, which are the hard case: they drop all past 1,000 queued messages.

    Only the largest message is as deployed.
    """

    def __init__(self, folder):
        self.program = shutil.which("mosquitto", path=f"{os.environ.get('PATH', '')}:/usr/sbin")
        require(self.program, "mosquitto")
        with socket.create_server(("127.0.0.1", 0)) as probe:
            self.port = probe.getsockname()[1]
        self.url, self.config = f"mqtt://127.0.0.1:{self.port}", folder / "mosquitto.conf"
        settings = f"allow_anonymous true\nlog_dest none\nmax_packet_size {2**25}\n"
        self.config.write_text(f"listener {self.port} 127.0.0.1\n{settings}")
        self.start()

    def start(self):
        self.process = subprocess.Popen([self.program, "-c", self.config])
        wait_for(lambda: listening(self.port))

    def kill(self):
        self.process.kill()
        self.process.wait()


class Engine:
    def __init__(self, folder, state, flags, mosquitto=None, **popen):
        self.state, self.mosquitto, self.log = state, mosquitto, state.with_suffix(".log")
        broker = ["--broker", mosquitto.url] if mosquitto else []
        self.command = [*COMMAND, "serve", folder, "--state", state, *flags, *broker]
        self.start(**popen)

    def start(self, **popen):
        with self.log.open("ab") as log:
            self.process = subprocess.Popen(
                self.command, stdout=subprocess.PIPE, stderr=log, text=True, **popen
            )
        with self.process.stdout as out:
            line = out.readline()
        assert "is open at" in line, self.log.read_text()
        self.url = line.split()[-1]
        self.port = urlsplit(self.url).port

    def kill(self):
        self.process.kill()
        self.process.wait()

    def stop(self):
        self.process.terminate()
        assert self.process.wait(PATIENCE_S) == 0, self.log.read_text()

    def faults(self):
        return json.loads(get((self.state / "monitor.url").read_text().strip() + "/health")[1])["faults"]

    def restore(self, backup):
        """As the runbook says."""
        self.stop()
        (self.state / "journal.sqlite").unlink()
        shutil.copy(backup / "journal.sqlite", self.state)
        self.start()

    def limit_broker(self, message_bytes):
        config = self.mosquitto.config if self.mosquitto else self.state / "broker" / "nats.conf"
        config.write_text(config.read_text().replace(str(2**25), str(message_bytes)))
        self.bounce_broker()
        wait_for(lambda: "no connection" in self.log.read_text() and not self.faults())

    def bounce_broker(self):
        if self.mosquitto:
            self.mosquitto.kill()
            self.mosquitto.start()
        else:  # its supervisor starts it again
            os.kill(int((self.state / "broker" / "pid").read_text()), signal.SIGKILL)


class Plain:
    """A client that knows nothing but MQTT and MessagePack."""

    def __init__(self, port, market, *topics):
        self.root, self.inbox = f"gridclear/{market}/", queue.Queue()
        self.client = paho.Client(paho.CallbackAPIVersion.VERSION2)
        subscribed = queue.Queue()
        self.client.on_subscribe = lambda *_: subscribed.put(True)
        self.client.on_message = lambda _c, _u, message: self.inbox.put(msgpack.unpackb(message.payload))
        self.client.connect("127.0.0.1", port)
        self.client.loop_start()
        self.client.subscribe([(self.root + topic, 1) for topic in topics])
        subscribed.get(timeout=PATIENCE_S)

    def send(self, topic, payload, qos=1):
        self.client.publish(self.root + topic, payload, qos)

    def until(self, message_type, **fields):
        """All messages up to the first of this type with these fields."""
        seen = []
        while not (seen and seen[-1]["type"] == message_type and fields.items() <= seen[-1].items()):
            seen.append(self.inbox.get(timeout=PATIENCE_S))
        return seen

    def ask(self, topic, payload):
        self.send(topic, payload)
        return self.until("receipt")[-1]

    def close(self):
        self.client.disconnect()
        self.client.loop_stop()
