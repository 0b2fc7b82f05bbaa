"""A real Mosquitto on a free loopback port, and a plain client to watch it with."""

import getpass
import os
import queue
import shutil
import socket
import subprocess
import tempfile
import time
from pathlib import Path
from urllib.parse import quote

import pytest
from paho.mqtt.client import Client, MQTTv5
from paho.mqtt.enums import CallbackAPIVersion

from tests.live import free_port

PATIENCE_S = 20


def find_program(name):
    if found := shutil.which(
        name, path=os.pathsep.join([os.environ["PATH"], "/usr/sbin", "/usr/local/sbin"])
    ):
        return found
    return pytest.skip(f"needs {name}, which is not installed")


def make_certificate(folder, names="IP:127.0.0.1"):
    """A self-signed certificate, which is therefore its own authority, and its key."""
    certificate, key = folder / "certificate.pem", folder / "key.pem"
    request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 2 -subj /CN=broker"
    files = ["-addext", f"subjectAltName={names}", "-out", certificate, "-keyout", key]
    subprocess.run([find_program("openssl"), *request.split(), *files], check=True, capture_output=True)
    return certificate, key


class Mosquitto:
    """Runs inside `with`. Its port and its stored sessions last across `stop` and `start`.

    `passwords` maps users to theirs; without any, it lets anyone in. With `tls`, `ca` is the file to trust.
    """

    def __init__(self, *, tls=False, passwords=None, acl=None, settings=""):
        self._program = find_program("mosquitto")
        self._folder = tempfile.TemporaryDirectory(prefix="feederd-mosquitto-")
        self._process = None
        self.folder, self.port, self.ca = Path(self._folder.name), free_port(), None
        self.passwords = passwords or {}
        lines = [
            f"user {getpass.getuser() if os.geteuid() else 'root'}",  # or root would lose its own folder
            "persistence true",
            f"persistence_location {self.folder}/",
            "max_queued_messages 1000000",
            "set_tcp_nodelay true",
            f"listener {self.port} 127.0.0.1",
            f"allow_anonymous {'false' if passwords else 'true'}",
            settings,
        ]
        if tls:
            self.ca, key = make_certificate(self.folder)
            lines += [f"certfile {self.ca}", f"keyfile {key}"]
        if passwords:
            file = self.folder / "passwords"
            file.write_text("".join(f"{user}:{password}\n" for user, password in passwords.items()))
            subprocess.run([find_program("mosquitto_passwd"), "-U", file], check=True, capture_output=True)
            lines.append(f"password_file {file}")
        if acl:
            (self.folder / "acl").write_text(acl)
            lines.append(f"acl_file {self.folder / 'acl'}")
        (self.folder / "mosquitto.conf").write_text("\n".join(lines) + "\n")

    @property
    def url(self):
        """The address, with the first user's credentials if there are any."""
        return self.url_for(next(iter(self.passwords), None))

    def url_for(self, user):
        credentials = f"{user}:{quote(self.passwords[user], safe='')}@" if user else ""
        return f"{'mqtts' if self.ca else 'mqtt'}://{credentials}127.0.0.1:{self.port}"

    @property
    def log(self):
        return (self.folder / "log").read_text()

    def start(self):
        with (self.folder / "log").open("a") as log:
            command = [self._program, "-c", self.folder / "mosquitto.conf"]
            self._process = subprocess.Popen(command, stdout=log, stderr=log)
        deadline = time.monotonic() + PATIENCE_S
        while self._process.poll() is None and time.monotonic() < deadline:
            with socket.socket() as probe:
                if probe.connect_ex(("127.0.0.1", self.port)) == 0:
                    return
            time.sleep(0.01)
        self.kill()
        pytest.fail(f"Mosquitto did not start:\n{self.log}")

    def stop(self):
        """Stop cleanly, which saves the sessions."""
        self._process.terminate()
        self._process.wait(PATIENCE_S)

    def kill(self):
        self._process.kill()
        self._process.wait(PATIENCE_S)

    def restart(self):
        self.stop()
        self.start()

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.kill()
        self._folder.cleanup()


class Device:
    """A client that shares no code with feederd. It hears `topic` from the moment that it is made."""

    def __init__(self, broker, topic="feederd/+/commands/+", user=None):
        self.heard = queue.Queue()
        subscribed = queue.Queue()
        self._client = Client(CallbackAPIVersion.VERSION2, protocol=MQTTv5, reconnect_on_failure=False)
        self._client.on_message = lambda _client, _data, message: self.heard.put(message)
        self._client.on_subscribe = lambda *_: subscribed.put(True)
        if user:
            self._client.username_pw_set(user, broker.passwords[user])
        if broker.ca:
            self._client.tls_set(str(broker.ca))
        self._client.connect("127.0.0.1", broker.port)
        self._client.loop_start()
        self._client.subscribe(topic, qos=1)
        subscribed.get(timeout=PATIENCE_S)

    def publish(self, topic, *payloads, qos=1):
        """Return once the broker has answered for them all."""
        for sent in [self._client.publish(topic, payload, qos) for payload in payloads]:
            sent.wait_for_publish(PATIENCE_S)
            assert sent.is_published()

    def hear(self, count=1):
        return [self.heard.get(timeout=PATIENCE_S) for _ in range(count)]

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._client.disconnect()
        self._client.loop_stop()
