"""`tollsplit serve` as a process, what feeds it, and a relay that can take the broker away from it."""

import asyncio
import subprocess
import sys
import urllib.error
import urllib.request
from contextlib import contextmanager, suppress

from aiokafka import AIOKafkaProducer

from tests.support.records import encode, key_of
from tollsplit.demo.local_kafka import free_port


def bill(rig, messages):
    """Puts splits on the billing topic under their keys, as a worker would."""

    async def sending():
        async with AIOKafkaProducer(
            **rig.connection.options(), compression_type="zstd", max_batch_size=2**19
        ) as producer:
            for message in messages:
                await producer.send(rig.topics.billing, encode(message), key_of(message).encode())

    rig.create_topics()
    rig.run(sending())


def delete_topics(rig):
    async def deleting(cluster):
        await (await cluster.admin()).delete_topics(list(rig.topics.public))

    rig.ask(deleting)


class Server:
    def __init__(self, process):
        self.process = process
        self._opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        self.address = process.stdout.readline().removeprefix("The page is at ").strip().removesuffix("/")
        assert self.address.startswith("http://127.0.0.1:"), process.stderr.read()

    def get(self, path):
        try:
            with self._opener.open(self.address + path, timeout=60) as response:
                return response.read().decode()
        except urllib.error.HTTPError as error:
            with error:
                return error.read().decode()


@contextmanager
def serving(*options):
    command = [sys.executable, "-m", "tollsplit", "serve", "--port", "0", *map(str, options)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        try:
            yield Server(process)
        finally:
            process.kill()


class Relay:
    """It rewrites the address that the broker advertises, or clients would go round it."""

    def __init__(self, broker):
        host, port = broker.rsplit(":", 1)
        self._broker, self._port = (host, int(port)), free_port()
        self._addresses = [host.encode() + number.to_bytes(4) for number in (int(port), self._port)]
        self._writers = []
        self.address = f"{host}:{self._port}"

    async def open(self):
        self._server = await asyncio.start_server(self._join, self._broker[0], self._port)

    async def close(self):
        self._server.close()
        for writer in self._writers:
            writer.close()

    async def _join(self, client_reader, client_writer):
        broker_reader, broker_writer = await asyncio.open_connection(*self._broker)
        self._writers += [client_writer, broker_writer]
        await asyncio.gather(self._pass_on(client_reader, broker_writer), self._pass_on(broker_reader, client_writer))

    async def _pass_on(self, reader, writer):
        with suppress(asyncio.IncompleteReadError, OSError):
            while size := await reader.readexactly(4):
                writer.write(size + (await reader.readexactly(int.from_bytes(size))).replace(*self._addresses))
        writer.close()
