"""What tollsplit writes is compressed, and any consumer reads it."""

import pytest

from streams.kafka.fetching import Fetcher
from tests.support.records import cdr, rate, write_jsonl

CALLS = [cdr(number, end_office=f"EO{number}") for number in range(40)]


def codecs_in(rig, topic):
    """Of each partition's first batch."""

    async def looking(cluster):
        ((leader, partitions),) = cluster.by_leader(cluster.partitions(topic)).items()
        answers = await Fetcher(cluster, 0, 2**20).ask(leader, dict.fromkeys(partitions, 0))
        return {answer.content[22] & 7 for answer in answers if len(answer.content) > 300}

    return rig.ask(looking)


@pytest.mark.parametrize(
    ("options", "public", "ours"), [((), 1, 4), (("--compression", "zstd"), 4, 4), (("--compression", "none"), 0, 0)]
)
def test_each_choice(rig, options, public, ours):
    done = rig.tollsplit("publish", "cdrs", write_jsonl(rig.folder / "cdrs", CALLS), "--partitions", 2, *options)
    assert done.returncode == 0, done.stderr
    rig.worker("a", *options)
    rig.assert_bills(rate(CALLS).splits)
    assert codecs_in(rig, rig.topics.cdrs) == codecs_in(rig, rig.topics.billing) == {public}
    assert ours in codecs_in(rig, rig.topics.changelog("calls"))
