"""Real workers and commands on a real broker, seen through aiokafka's stock producer and consumer."""

import asyncio
import json
import os
import signal
import subprocess
import sys
import threading
import time
import urllib.error
import urllib.request
import uuid
from decimal import Decimal
from functools import partial

import pytest
from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, TopicPartition
from aiokafka.admin import NewTopic
from prometheus_client.parser import text_string_to_metric_families

from streams.kafka.cluster import connected
from streams.kafka.connection import Connection
from streams.topics.names import Topics
from streams.topics.provision import Sizing, create_public_topics
from tests.support.records import CONFIG, encode, figures, key_of
from tollsplit.demo.local_kafka import free_port, what_is_missing

# Only a failing test waits this long.
PATIENCE_S = 120


def needs_java():
    if missing := what_is_missing():
        pytest.skip(f"NOT TESTED ON KAFKA: install {missing} to run the broker tests")


def wait_for(condition, what="the condition", timeout_s=PATIENCE_S):
    deadline = time.monotonic() + timeout_s
    while not (found := condition()):
        assert time.monotonic() < deadline, f"waited {timeout_s} s for {what}"
        time.sleep(0.1)
    return found


def tollsplit(*arguments, input=None, env=None, cwd=None):
    """Runs the command, and checks that it showed no traceback."""
    done = subprocess.run(
        [sys.executable, "-m", "tollsplit", *map(str, arguments)],
        input=input,
        capture_output=True,
        text=True,
        env=os.environ | (env or {}),
        cwd=cwd,
        timeout=PATIENCE_S * 2,
    )
    assert "Traceback" not in done.stderr, done.stderr
    return done


def assert_revisions_in_order(messages):
    """Each split's revisions run 1, 2, 3…, and its changes add up to each revision's totals."""

    def numbers(totals):
        return [Decimal(totals["calls"]), Decimal(totals["amount"]), *map(Decimal, totals["mou"].values())]

    last = {}
    for message in (each for each in messages if not each.get("resent")):
        revision, before = last.get(key_of(message), (0, [0] * 5))
        assert message["revision"] == revision + 1, f"{key_of(message)}: {message['revision']} after {revision}"
        assert [a + b for a, b in zip(before, numbers(message["change"]), strict=True)] == numbers(message)
        last[key_of(message)] = message["revision"], numbers(message)


async def _partitions_of(topic, cluster):
    return cluster.partitions(topic)


class Worker:
    def __init__(self, arguments, data_dir, launcher, env):
        self.port = free_port()
        self.data_dir = data_dir
        self.log_file = data_dir.with_name(f"{data_dir.name}-{self.port}.log")
        command = [sys.executable, *launcher, "worker", "--data-dir", data_dir, "--port", self.port, *arguments]
        with self.log_file.open("w") as log:
            self.process = subprocess.Popen(list(map(str, command)), stdout=log, stderr=log, env=os.environ | env)

    @property
    def log(self):
        return self.log_file.read_text()

    def get(self, route):
        """The status and the body. The status is 0 if there is no answer."""
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        try:
            with opener.open(f"http://127.0.0.1:{self.port}{route}", timeout=10) as response:
                return response.status, response.read().decode()
        except urllib.error.HTTPError as error:
            with error:
                return error.code, error.read().decode()
        except OSError:
            return 0, ""

    def is_ready(self):
        assert self.process.poll() is None, f"the worker exited with {self.process.returncode}:\n{self.log}"
        return self.get("/readyz")[0] == 200

    def wait_until_ready(self):
        wait_for(self.is_ready, "the worker to be ready")
        return self

    def metric(self, name, **labels):
        """The sum of the series that have these labels."""
        families = text_string_to_metric_families(self.get("/metrics")[1])
        samples = (sample for family in families for sample in family.samples)
        return sum(each.value for each in samples if each.name == name and labels.items() <= each.labels.items())

    def signal(self, number):
        self.process.send_signal(number)

    def exit_status(self):
        return self.process.wait(PATIENCE_S)

    def stop(self):
        self.signal(signal.SIGTERM)
        return self.exit_status()

    def kill(self):
        self.process.kill()
        self.process.wait()


class Rig:
    """A prefix of its own on a broker. `arguments` name both on a command line."""

    def __init__(self, broker, folder, config=CONFIG, partitions=2):
        self.broker = broker
        self.folder = folder
        self.connection = Connection(broker)
        self.move_to_new_prefix(partitions)
        self.config_file = folder / "config.toml"
        self.config_file.write_text(config)
        self.workers = []
        self._consumers, self._messages = {}, {}
        self._loop = asyncio.new_event_loop()
        threading.Thread(target=self._loop.run_forever, daemon=True).start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for worker in self.workers:
            worker.kill()
            print(f"--- worker on {worker.port} ---\n{worker.log[-4000:]}")
        self.forget_consumers()
        self._loop.call_soon_threadsafe(self._loop.stop)

    def move_to_new_prefix(self, partitions):
        self.partitions = partitions
        self.topics = Topics(f"test-{uuid.uuid4().hex[:10]}")
        self.arguments = ["--broker", self.broker, "--prefix", self.topics.prefix]

    def forget_consumers(self):
        """The next look at each topic reads it from its start."""
        while self._consumers:
            self.run(self._consumers.popitem()[1].stop())

    def run(self, coroutine):
        return asyncio.run_coroutine_threadsafe(coroutine, self._loop).result(PATIENCE_S * 2)

    def ask(self, question):
        """Runs question(cluster)."""

        async def asking():
            async with connected(self.connection) as cluster:
                return await question(cluster)

        return self.run(asking())

    def create_topics(self):
        self.ask(lambda cluster: create_public_topics(cluster, self.topics, Sizing(self.partitions)))

    def remove_topics(self):
        """The tests' own clients read the metadata of all topics, so leftovers would slow each later test."""

        async def removing(cluster):
            ours = [name for name in cluster.client.cluster.topics() if name.startswith(self.topics.prefix)]
            await (await cluster.admin()).delete_topics(ours)

        for worker in self.workers:
            worker.kill()
        self.forget_consumers()
        self.ask(removing)

    def delete_topic(self, name):
        async def deleting(cluster):
            await (await cluster.admin()).delete_topics([name])

        self.forget_consumers()
        self.ask(deleting)
        wait_for(lambda: not self.ask(partial(_partitions_of, name)), f"{name} to go")

    def recreate_topic(self, name):
        count = len(self.ask(partial(_partitions_of, name)))
        self.delete_topic(name)
        self.ask(lambda cluster: cluster.create([NewTopic(name, count, 1, None, self.topics.settings[name])]))

    def worker(self, name="a", *options, launcher=("-m", "tollsplit"), env=None):
        """Starts one without waiting for it. Workers of one name share a data folder."""
        arguments = ["--config", self.config_file, *self.arguments, "--partitions", self.partitions, *options]
        self.workers.append(Worker(arguments, self.folder / f"worker-{name}", launcher, env or {}))
        return self.workers[-1]

    def tollsplit(self, *arguments, **options):
        return tollsplit(*arguments, *self.arguments, **options)

    def send(self, kind, messages, *, partition=None, **producer_options):
        """Each item is one message: bytes, or anything to write as JSON."""

        async def sending():
            async with AIOKafkaProducer(**self.connection.options(), acks="all", **producer_options) as producer:
                topic = self.topics.named(kind)
                await asyncio.gather(
                    *[await producer.send(topic, encode(each), partition=partition) for each in messages]
                )

        if not self.workers:
            self.create_topics()
        self.run(sending())

    def messages(self, kind):
        """All that a read_committed consumer can see of a topic now, decoded."""
        self.run(self._catch_up(kind))
        return list(self._messages.get(kind, ()))

    async def _catch_up(self, kind):
        topic = self.topics.named(kind)
        if kind not in self._consumers:
            async with connected(self.connection) as cluster:
                count = len(cluster.partitions(topic))
            if not count:
                return
            consumer = AIOKafkaConsumer(
                **self.connection.options(),
                isolation_level="read_committed",
                auto_offset_reset="earliest",
                fetch_max_wait_ms=100,
            )
            await consumer.start()
            consumer.assign([TopicPartition(topic, number) for number in range(count)])
            self._consumers[kind], self._messages[kind] = consumer, []
        consumer = self._consumers[kind]
        for partition, end in (await consumer.end_offsets(list(consumer.assignment()))).items():
            while await consumer.position(partition) < end:
                for records in (await consumer.getmany(timeout_ms=100)).values():
                    self._messages[kind] += [json.loads(record.value) for record in records]

    def billed_calls(self):
        return sum(message["change"]["calls"] for message in self.messages("billing"))

    def is_drained(self):
        """Whether the meters, and then the ledgers, have committed all that their topics hold."""

        async def drained(cluster):
            for names in ((self.topics.cdrs, self.topics.factors), (self.topics.journal,)):
                if not all(map(cluster.partitions, names)):
                    return False
                partitions = [partition for name in names for partition in cluster.partitions(name)]
                ends = await cluster.end_offsets(partitions, committed=False)
                committed = await cluster.group_offsets(self.topics.prefix, partitions)
                if any(committed.get(partition, 0) < end for partition, end in ends.items()):
                    return False
            return True

        return self.ask(drained)

    def assert_bills(self, splits):
        """Once all input is taken, billing comes to these splits, with each revision once and in order."""
        wait_for(self.is_drained, "the workers to take all their input")
        expected, deadline = figures(splits), time.monotonic() + PATIENCE_S / 2
        # Re-pricing may go on for some commits after the last offset.
        while figures(messages := self.messages("billing")) != expected and time.monotonic() < deadline:
            time.sleep(0.1)
        assert figures(messages) == expected
        assert_revisions_in_order(messages)
