"""A real Apache Kafka on loopback, for the demo, the tests and the benchmarks. Its jars come through Maven, once."""

import base64
import contextlib
import fcntl
import os
import random
import re
import shutil
import socket
import subprocess
import time
import uuid
from collections.abc import Mapping, Sequence
from itertools import cycle
from pathlib import Path
from typing import Self

from streams.errors import BrokerError

KAFKA_VERSION = "4.1.1"

# A short-lived broker starts in half the time without the optimising compiler.
QUICK_START = ("-Xmx512m", "-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC")

_START_S = 180

# Each in turn, since two that are asked for together are both still free.
_ports = cycle(random.SystemRandom().sample(range(20_000, 32_000), 12_000))


def _jar_folder() -> Path:
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    return cache / "tollsplit" / f"kafka-{KAFKA_VERSION}"


def jars_are_cached() -> bool:
    return (_jar_folder() / "complete").exists()


def what_is_missing() -> str:
    """What a local Kafka needs and this machine lacks, or ""."""
    if not shutil.which("java"):
        return "Java 17"
    answer = subprocess.run(["java", "-version"], capture_output=True, text=True, check=False)
    version = re.search(r'version "(\d+)', answer.stderr)
    if not version or int(version[1]) < 17:
        return "Java 17"
    return "" if jars_are_cached() or shutil.which("mvn") else "Maven"


def class_path() -> str:
    """Kafka and Kafka Streams, fetched if they aren't cached."""
    folder = _jar_folder()
    folder.mkdir(parents=True, exist_ok=True)
    with (folder / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not jars_are_cached():
            _fetch_jars(folder)
    return str(folder / "lib" / "*")


def _fetch_jars(folder: Path) -> None:
    def artifact(group: str, name: str, version: str) -> str:
        return f"<groupId>{group}</groupId><artifactId>{name}</artifactId><version>{version}</version>"

    wanted = [artifact("org.apache.kafka", name, KAFKA_VERSION) for name in ("kafka_2.13", "kafka-streams")]
    dependencies = "".join(f"<dependency>{each}</dependency>" for each in wanted)
    (folder / "pom.xml").write_text(
        f"<project><modelVersion>4.0.0</modelVersion>{artifact('tollsplit', 'local-kafka', '1')}"
        f"<dependencies>{dependencies}</dependencies></project>"
    )
    command = ["mvn", "--batch-mode", "dependency:copy-dependencies", "-DoutputDirectory=lib"]
    with (folder / "maven.log").open("w") as log:
        if subprocess.run(command, cwd=folder, stdout=log, stderr=log, check=False).returncode:
            raise BrokerError(f"Maven couldn't fetch Apache Kafka {KAFKA_VERSION}; see {folder / 'maven.log'}.")
    (folder / "complete").touch()


def free_port() -> int:
    """Below the range that the system gives to outgoing connections, which could take it while a server restarts."""
    while True:
        port = next(_ports)
        with socket.socket() as probe, contextlib.suppress(OSError):
            probe.bind(("127.0.0.1", port))
            return port


class Node:
    """One JVM. It can be killed and started again on the same data."""

    def __init__(self, folder: Path, settings: Mapping[str, object], java_options: Sequence[str]) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self.folder = folder
        self.process: subprocess.Popen[bytes] | None = None
        self._java = ["java", *java_options, "-cp", class_path()]
        self._properties = folder / "server.properties"
        lines = [f"{name}={value}\n" for name, value in {**settings, "log.dirs": folder / "data"}.items()]
        self._properties.write_text("".join(lines))

    def format(self, cluster_id: str, options: Sequence[str]) -> None:
        self._run(
            "kafka.tools.StorageTool", "format", f"--cluster-id={cluster_id}", "-c", str(self._properties), *options
        )

    def start(self) -> None:
        self._run("kafka.Kafka", str(self._properties))

    def kill(self) -> None:
        if self.process:
            self.process.kill()
            self.process.wait()

    def failure(self) -> BrokerError:
        last_lines = (self.folder / "kafka.log").read_text(errors="replace").strip().splitlines()[-5:]
        return BrokerError(f"The local Kafka didn't start: {' / '.join(last_lines)}")

    def _run(self, *arguments: str) -> None:
        with (self.folder / "kafka.log").open("a") as log:
            # In a session of its own, so that Ctrl-C reaches only its owner, who stops things in order.
            self.process = subprocess.Popen(
                [*self._java, *arguments], stdin=subprocess.DEVNULL, stdout=log, stderr=log, start_new_session=True
            )


class LocalKafka:
    """Each node is broker and controller. `settings` override every node's, but `listeners` are added to its own."""

    def __init__(
        self,
        folder: Path,
        *,
        brokers: int = 1,
        ports: Sequence[int] = (),
        settings: Mapping[str, object] | None = None,
        java_options: Sequence[str] = QUICK_START,
        format_options: Sequence[str] = (),
    ) -> None:
        self.ports = list(ports) or [free_port() for _ in range(brokers)]
        self._format_options = format_options
        controllers = [free_port() for _ in self.ports]
        common = {
            "process.roles": "broker,controller",
            "controller.listener.names": "CONTROLLER",
            "controller.quorum.voters": ",".join(f"{at}@127.0.0.1:{port}" for at, port in enumerate(controllers)),
            "auto.create.topics.enable": "false",
            "group.initial.rebalance.delay.ms": 0,
            "group.min.session.timeout.ms": 1000,
            "offsets.topic.num.partitions": 2,
            "offsets.topic.replication.factor": min(brokers, 3),
            "transaction.state.log.num.partitions": 2,
            "transaction.state.log.replication.factor": min(brokers, 3),
            "transaction.state.log.min.isr": 2 if brokers >= 3 else 1,
            "log.cleaner.dedupe.buffer.size": 2**24,
            "log.index.size.max.bytes": 2**20,
        }
        self.nodes = []
        for number, (port, controller) in enumerate(zip(self.ports, controllers, strict=True)):
            own = {"node.id": number, "listeners": f"PLAINTEXT://127.0.0.1:{port},CONTROLLER://127.0.0.1:{controller}"}
            extra = dict(settings or {})
            if "listeners" in extra:
                extra["listeners"] = f"{own['listeners']},{extra['listeners']}"
            self.nodes.append(Node(folder / f"node-{number}", common | own | extra, java_options))

    @property
    def address(self) -> str:
        return ",".join(f"127.0.0.1:{port}" for port in self.ports)

    def __enter__(self) -> Self:
        try:
            cluster_id = base64.urlsafe_b64encode(uuid.uuid4().bytes).decode().rstrip("=")
            for node in self.nodes:
                node.format(cluster_id, self._format_options)
            for node in self.nodes:
                if node.process and node.process.wait():
                    raise node.failure()
            for node in self.nodes:
                node.start()
            self.wait_until_up()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        for node in self.nodes:
            node.kill()

    def wait_until_up(self) -> None:
        deadline = time.monotonic() + _START_S
        for node, port in zip(self.nodes, self.ports, strict=True):
            while not _answers(port):
                if node.process is None or node.process.poll() is not None or time.monotonic() > deadline:
                    raise node.failure()
                time.sleep(0.1)


def _answers(port: int) -> bool:
    # A broker accepts connections before it serves them, so this sends an ApiVersions request.
    request = bytes.fromhex("0000000a 0012 0000 00000001 0000")
    with contextlib.suppress(OSError), socket.create_connection(("127.0.0.1", port), timeout=2) as connection:
        connection.sendall(request)
        return bool(connection.recv(4))
    return False
