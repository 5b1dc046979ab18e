"""`tollsplit serve` as a process, what feeds it, and a relay that can slow, cut or falsify the way to the broker."""

import asyncio
import subprocess
import sys
import time
import urllib.error
import urllib.request
from contextlib import contextmanager, suppress

from aiokafka import AIOKafkaProducer

from tests.support.records import encode, key_of
from tollsplit.demo.local_kafka import free_port

PRODUCE, FETCH, METADATA = 0, 1, 3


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
    """It rewrites the address that the broker advertises, or clients would go round it.

    All its connections share `bytes_a_second` each way. While it `is_cut` nothing passes, and nobody is told.
    `falsify` is given each answer with its request's API key.
    """

    def __init__(self, broker):
        host, port = broker.rsplit(":", 1)
        self._broker, self._port = (host, int(port)), free_port()
        self._addresses = [host.encode() + number.to_bytes(4) for number in (int(port), self._port)]
        self._writers = []
        self._busy_until = [0.0, 0.0]
        self.address = f"{host}:{self._port}"
        self.bytes_a_second, self.is_cut = None, False
        self.falsify = lambda api, answer: answer
        self.metadata_requests = []

    async def open(self):
        self._server = await asyncio.start_server(self._join, self._broker[0], self._port)

    async def close(self):
        self._server.close()
        for writer in self._writers:
            writer.close()

    async def _join(self, client_reader, client_writer):
        try:
            broker_reader, broker_writer = await asyncio.open_connection(*self._broker)
        except OSError:
            return client_writer.close()
        self._writers = [each for each in self._writers if not each.is_closing()] + [client_writer, broker_writer]
        apis = {}

        def note(request):
            apis[request[4:8]] = api = int.from_bytes(request[:2])
            if api == METADATA:
                self.metadata_requests.append(request[10 + int.from_bytes(request[8:10]) :])
            return request

        def falsified(answer):
            return self.falsify(apis.pop(answer[:4], None), answer.replace(*self._addresses))

        await asyncio.gather(
            self._pass_on(client_reader, broker_writer, note, 0),
            self._pass_on(broker_reader, client_writer, falsified, 1),
        )

    async def _pass_on(self, reader, writer, look_at, way):
        with suppress(asyncio.IncompleteReadError, OSError):
            while size := await reader.readexactly(4):
                frame = size + look_at(await reader.readexactly(int.from_bytes(size)))
                step = 2**15 if self.bytes_a_second else len(frame)
                for at in range(0, len(frame), step):
                    await self._wait_for_room(way, len(frame[at : at + step]))
                    if writer.is_closing():
                        return
                    writer.write(frame[at : at + step])
        writer.close()

    async def _wait_for_room(self, way, size):
        while self.is_cut:
            await asyncio.sleep(0.05)
        if rate := self.bytes_a_second:
            self._busy_until[way] = max(self._busy_until[way], time.monotonic()) + size / rate
            await asyncio.sleep(self._busy_until[way] - time.monotonic())


@contextmanager
def relayed(rig):
    relay = Relay(rig.broker)
    rig.run(relay.open())
    try:
        yield relay
    finally:
        rig.run(relay.close())
