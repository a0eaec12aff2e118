"""A market made by the product's own commands, behind either broker, all on loopback."""

import os
import queue
import shutil
import signal
import socket
import subprocess

import msgpack
import paho.mqtt.client as paho
from typer.testing import CliRunner

from gridclear import Broker
from gridclear.cli import build_app
from tests.conftest import ROOT, require
from tests.live.processes import PATIENCE_S, Engine, Plain, get, listening, wait_for

NOBODY = 65534


def command(*arguments):
    """Run a command in this process. Bad input raises."""
    result = CliRunner().invoke(build_app(), list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.output


class DeployedMosquitto:
    """Runs deploy/mosquitto.conf, and never as root. Only the listener's address differs."""

    def __init__(self, market):
        self.program = shutil.which("mosquitto", path=f"{os.environ.get('PATH', '')}:/usr/sbin")
        require(self.program, "mosquitto")
        with socket.create_server(("127.0.0.1", 0)) as probe:
            self.port = probe.getsockname()[1]
        self.url, self.folder = f"mqtts://127.0.0.1:{self.port}", market / "access" / "broker"
        self.log = market.parent / "mosquitto.log"
        lines = (ROOT / "deploy" / "mosquitto.conf").read_text().splitlines()
        (place,) = (n for n, line in enumerate(lines) if line.startswith(("listener", "port", "bind_")))
        lines[place] = f"listener {self.port} 127.0.0.1"
        (self.folder / "test.conf").write_text("\n".join(lines) + "\n")
        self.user = {"user": NOBODY, "group": NOBODY} if os.geteuid() == 0 else {}
        for path in [self.folder, *self.folder.iterdir()] if self.user else ():
            os.chown(path, NOBODY, NOBODY)
        self.start()

    def start(self):
        with self.log.open("ab") as log:
            self.process = subprocess.Popen(
                [self.program, "-c", "test.conf"], cwd=self.folder, stderr=log, **self.user
            )
        wait_for(lambda: self.process.poll() is not None or listening(self.port))
        assert self.process.poll() is None, self.log.read_text()

    def kill(self):
        self.process.kill()
        self.process.wait()


class Market:
    def __init__(self, root, broker, stack, settings="", flags=("--manual-gates",)):
        self.folder, self.stack, self.mosquitto = root / "test", stack, None
        command("init", self.folder)
        with (self.folder / "market.toml").open("a") as file:
            file.write(settings)
        command("participant", "add", self.folder, "ann", "bob", "eve")
        command("login", "add", self.folder, "agent", "--for", "ann", "--for", "bob")
        if broker == "mosquitto":
            self.mosquitto = DeployedMosquitto(self.folder)
            stack.callback(self.mosquitto.kill)
        self.engine = Engine(self.folder, root / "state", flags, self.mosquitto)
        stack.callback(self.engine.kill)
        self.ca = self.folder / "access" / "ca.pem"
        self.monitor = (root / "state" / "monitor.url").read_text().strip()

    def password_file(self, username):
        return self.folder / "access" / "passwords" / f"{username}.password"

    def login(self, username):
        return Broker.login(self.engine.url, username, self.password_file(username), self.ca)

    def flags(self, username):
        login = ["--username", username, "--password-file", self.password_file(username)]
        return ["--broker", self.engine.url, "--ca-file", self.ca, *login]

    def connect(self, username, *topics, **options):
        client = User(self.login(username), **options)
        self.stack.callback(client.close)
        assert client.admitted
        for topic in topics:
            assert client.subscribe(client.root + topic)
        return client

    def change(self, words, *arguments):
        """As the runbook says."""
        command(*words.split(), self.folder, *arguments)
        if self.mosquitto:
            self.mosquitto.process.send_signal(signal.SIGHUP)

    def metric(self, name):
        lines = get(f"{self.monitor}/metrics")[1].splitlines()
        return next(float(line.split()[1]) for line in lines if line.startswith(f"gridclear_{name} "))


class User(Plain):
    """A plain MQTT client with a login. It never reconnects, and keeps all that it was sent."""

    def __init__(self, broker, client_id="", will=None, clean=True):
        self.root, self.inbox, self.seen, self.gone = "gridclear/test/", queue.Queue(), [], False
        self._answers = queue.Queue()
        version = paho.CallbackAPIVersion.VERSION2
        self.client = client = paho.Client(version, client_id, clean, reconnect_on_failure=False)
        client.on_connect = lambda _c, _u, _f, code, _p: self._answers.put(not code.is_failure)
        client.on_subscribe = lambda _c, _u, _m, codes, _p: self._answers.put(not codes[0].is_failure)
        client.on_disconnect, client.on_message = self._on_disconnect, self._on_message
        if broker.username:
            client.username_pw_set(broker.username, broker.password)
        if broker.tls:
            client.tls_set(str(broker.ca_file))
        if will:
            client.will_set(self.root + will[0], will[1], qos=1, retain=True)
        client.connect(broker.host, broker.port)
        client.loop_start()
        self.admitted = self._answers.get(timeout=PATIENCE_S)

    def _on_disconnect(self, *_):
        self.gone = True
        self._answers.put(False)

    def _on_message(self, _client, _userdata, message):
        self.seen.append((message.topic, message.payload))
        self.inbox.put(msgpack.unpackb(message.payload))

    def subscribe(self, topic, qos=1):
        self.client.subscribe(topic, qos)
        return not self.gone and self._answers.get(timeout=PATIENCE_S)

    def drop(self):
        """Leave with no farewell, so that the broker sends the will."""
        socket.socket.shutdown(self.client.socket(), socket.SHUT_RDWR)
        wait_for(lambda: self.gone)

    def close(self):
        self.client.disconnect()
        self.client.loop_stop()


def admitted(broker):
    user = User(broker)
    user.close()
    return user.admitted
