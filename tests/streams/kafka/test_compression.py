"""What tollsplit writes is compressed, and any consumer reads it."""

import base64
import gzip
from random import Random

import pytest

from streams.kafka.compression import GZIP, Batch, gunzipped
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


@pytest.mark.parametrize(("size", "is_compressed"), [(300_000, False), (900_000, True)])
def test_what_barely_shrinks_is_compressed_only_where_it_would_not_fit(size, is_compressed):
    batch = Batch(900_000, GZIP, is_transactional=False)
    batch.append(timestamp=0, key=None, value=base64.b64encode(Random(0).randbytes(size)))
    assert (len(batch._build()) < size * 4 / 3) == is_compressed


@pytest.mark.parametrize("members", [[b"one" * 99], [b"one", b"two"], [b"same", b"same"], [b"a", b"longer"], [b""]])
def test_each_member_of_a_gzip_is_read_up_to_the_limit(members):
    packed = b"".join(map(gzip.compress, members))
    assert (gunzipped(packed, 999), gunzipped(packed, 5)) == (b"".join(members), b"".join(members)[:6])
