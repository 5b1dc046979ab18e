import numpy as np
import pytest

from models.ledger import call_index
from models.ledger.call_index import CALL, call_keys, chunk_key, encode_chunks, expand_chunk, joined_chunks

OFFICES, WHOSE = ["", "ALBYNYSSDS0", "BFLONYFRDS0", "É"], b"0288|NY|2026-03"


@pytest.mark.parametrize("count", [1, 2, 31, 200])
def test_a_few_calls_are_stored_byte_for_byte_as_many_are(count, monkeypatch):
    calls = np.frombuffer(bytearray(np.random.default_rng(count).bytes(count * CALL.itemsize)), CALL)
    calls["office"] %= len(OFFICES)

    def stored(few):
        monkeypatch.setattr(call_index, "_FEW_CALLS", few)
        [chunk] = encode_chunks(calls, OFFICES)
        keys, values = expand_chunk(chunk_key(WHOSE, 0), chunk)
        assert keys == call_keys(WHOSE, calls)
        return chunk, keys, [value.rstrip(b"\0") for value in values]

    assert stored(few=0) == stored(few=1000)
    again, offices = joined_chunks([stored(few=0)[0]])
    assert [list(offices)[at] for at in again["office"]] == [OFFICES[at] for at in calls["office"]]
    assert again["start_ms"].tolist() == calls["start_ms"].tolist()
