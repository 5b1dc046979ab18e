import json
import os
import pty
import signal
import subprocess
import sys
from contextlib import suppress

import pytest
from aiokafka import AIOKafkaProducer, TopicPartition

from streams.topics.follow import follow
from tests.support.commands import invoke, running
from tests.support.records import Books, cdr, factor
from tollsplit.demo.local_kafka import free_port


def tail(rig, *arguments):
    done = invoke("tail", *arguments, "--no-follow", *rig.arguments)
    assert done.exit_code == 0, done.output
    return done


def numbered(numbers):
    return [{"n": number} for number in numbers]


def numbers_in(text):
    return [json.loads(line)["n"] for line in text.splitlines()]


def abort(rig, kind, count):
    async def aborting():
        async with AIOKafkaProducer(**rig.connection.options(), transactional_id=rig.topics.prefix) as producer:
            await producer.begin_transaction()
            for _ in range(count):
                await producer.send(rig.topics.named(kind), b'{"n": "aborted"}', partition=0)
            await producer.flush()
            await producer.abort_transaction()

    rig.run(aborting())


def test_it_starts_with_the_last_ten_or_as_many_as_asked_or_all_and_never_shows_aborted_messages(rig):
    rig.send("rejects", numbered(range(25)))
    abort(rig, "rejects", 100)
    assert numbers_in(tail(rig, "rejects").stdout) == list(range(15, 25))
    assert numbers_in(tail(rig, "rejects", "-n", 2).stdout) == [23, 24]
    assert numbers_in(tail(rig, "rejects", "-n", 0).stdout) == []
    assert numbers_in(tail(rig, "rejects", "-n", 99).stdout) == list(range(25))
    assert numbers_in(tail(rig, "rejects", "--from-beginning").stdout) == list(range(25))
    assert tail(rig, "decisions").output == ""


def test_the_last_messages_come_from_every_partition_and_keep_their_order_in_each(rig):
    async def sending():
        async with AIOKafkaProducer(**rig.connection.options()) as producer:
            for number, (partition, sent_ms) in enumerate([(0, 1), (1, 2), (0, 3), (1, 5), (1, 4)]):
                value = json.dumps({"n": number}).encode()
                await producer.send_and_wait(rig.topics.billing, value, b"key", partition, 10**12 + sent_ms)

    rig.create_topics()
    rig.run(sending())
    assert numbers_in(tail(rig, "billing", "-n", 4).stdout) == [1, 2, 3, 4]


def test_a_pipe_gets_json_lines_even_from_a_topic_that_others_wrote_to(rig):
    rig.send("decisions", [b'{\r\n "n": 1\n}', b"\xff junk", b"[1]", b"", {"n": 2}])
    done = tail(rig, "decisions")
    assert numbers_in(done.stdout) == [1, 2]
    assert done.stderr.splitlines() == [
        f"Skipped {rig.topics.decisions} partition 0, offset {offset}: it isn't a JSON object." for offset in (1, 2, 3)
    ]


def test_text_is_one_line_for_each_message(rig):
    with Books() as books:
        (split,) = books.send([cdr()], [factor()])

    async def billing():
        async with AIOKafkaProducer(**rig.connection.options()) as producer:
            await producer.send_and_wait(rig.topics.billing, json.dumps(split).encode(), b"key")

    rig.send("decisions", [*books.decisions, {"of": "another shape"}])
    source = {"topic": "t.cdrs", "partition": 3, "offset": 88, "index": 0}
    rig.send("rejects", [{"reason": "invalid", "message": "[red]id\n\x1b[2J :smile:", "source": source}])
    rig.run(billing())

    def lines(kind):
        return [" ".join(line.split()[2:]) for line in tail(rig, kind, "--output", "text").stdout.splitlines()]

    assert lines("billing") == [
        "0288 NY 2026-03 ALBYNYSSDS0 r1 running 1 call $0.08 (+0.08) MOU 0.00 interstate, 4.00 voip, 6.00 intrastate"
    ]
    assert lines("decisions") == [f"accepted {books.decisions[0]['message']}", '{"of": "another shape"}']
    assert lines("rejects") == [r"invalid [red]id\n\x1b[2J :smile: (t.cdrs partition 3, offset 88)"]


def test_a_terminal_gets_text_in_colour(rig):
    rig.send("decisions", [{"status": "refused", "message": "Too late."}])
    ours, theirs = pty.openpty()
    command = [sys.executable, "-m", "tollsplit", "tail", "decisions", "--no-follow", *rig.arguments]
    subprocess.run(command, stdout=theirs, env={"TERM": "xterm"}, check=True, timeout=120)
    os.close(theirs)
    shown = b""
    with suppress(OSError), open(ours, "rb", buffering=0) as terminal:
        while part := terminal.read(4096):
            shown += part
    assert b"\x1b[31mrefused \x1b[0m Too late." in shown


def test_it_follows_new_messages_in_no_group_until_ctrl_c_ends_it_quietly(rig):
    rig.send("rejects", numbered([1]))
    with running(rig.folder, "tail", "tail", "rejects", "-n", 0, *rig.arguments) as watcher:
        watcher.wait_for(lambda: watcher.err, "it to start watching")
        abort(rig, "rejects", 1)
        rig.send("rejects", numbered([2, 3]))
        watcher.wait_for(lambda: watcher.out.count("\n") == 2, "the new messages")
        assert rig.ask(lambda cluster: cluster.group(rig.topics.prefix)).members == []
        assert watcher.end(signal.SIGINT) == 130
    assert numbers_in(watcher.out) == [2, 3]
    assert watcher.err == f"Watching {rig.topics.rejects}; Ctrl-C stops.\n"


@pytest.mark.parametrize(
    ("position", "told"), [(0, "Offsets 0 to 1 of {} were deleted"), (9, "{} was truncated or recreated")]
)
def test_a_follower_tells_of_a_gap_and_reads_on(rig, position, told):
    rig.send("rejects", numbered(range(3)))
    partition, notes = TopicPartition(rig.topics.rejects, 0), []
    rig.ask(lambda cluster: cluster.trim({partition: 2}))

    async def first_arrivals():
        arrivals = follow(rig.connection, rig.topics.rejects, {partition: position}, notes.append)
        messages = await anext(arrivals)
        await arrivals.aclose()
        return messages

    assert [message.offset for message in rig.run(first_arrivals())] == [2]
    (note,) = notes
    assert note.startswith(told.format(f"{rig.topics.rejects} partition 0"))


def test_mistakes_get_one_line(rig):
    missing = invoke("tail", "billing", *rig.arguments)
    assert (missing.exit_code, missing.output.count("\n")) == (2, 1)
    assert f"no topic {rig.topics.billing}" in missing.stderr
    away = invoke("tail", "billing", "--broker", f"127.0.0.1:{free_port()}")
    assert (away.exit_code, away.output.count("\n")) == (1, 1)
    both = invoke("tail", "billing", "--from-beginning", "-n", 3, *rig.arguments)
    assert both.exit_code == 2
    assert "give one" in both.stderr
