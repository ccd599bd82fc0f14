import json

import msgspec
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from moodwave.events import RefusedError, decode, encode, encode_json
from tests.support.chunks import chunk

blocks = arrays(
    np.float32,
    st.tuples(st.integers(1, 4), st.integers(1, 16)),
    elements=st.floats(allow_nan=False, allow_infinity=False, width=32),
)


@pytest.mark.parametrize("write", [encode, encode_json])
@given(block=blocks)
def test_samples_survive_either_encoding(write, block):
    np.testing.assert_array_equal(decode(write(chunk(samples_uv=block))).samples_uv, block)


def test_a_big_endian_or_strided_block_is_packed_little_endian():
    block = np.arange(6, dtype=">f4").reshape(2, 3).T
    packed = msgspec.msgpack.decode(encode(chunk(samples_uv=block)))["samples_uv"]
    assert packed["data"] == np.array([0, 3, 1, 4, 2, 5], "<f4").tobytes()


def test_packed_counts_are_scaled():
    plain = msgspec.msgpack.decode(encode(chunk()))
    plain["samples_uv"] = {
        "dtype": "i2",
        "shape": [1, 2],
        "data": b"\x9c\xff\x02\x00",
        "scale": 0.5,
    }
    assert decode(msgspec.msgpack.encode(plain)).samples_uv.tolist() == [[-50, 1]]


def test_json_may_have_a_byte_order_mark_and_fields_from_a_later_release():
    plain = json.loads(encode_json(chunk())) | {"added_later": 1}
    assert decode(b"\xef\xbb\xbf \n" + json.dumps(plain).encode()).recording == "rec"


@pytest.mark.parametrize("write", [encode, encode_json])
@given(at=st.integers(0, 400), junk=st.binary(max_size=6), dropped=st.integers(0, 6))
def test_a_damaged_message_is_read_or_refused_but_never_crashes(write, at, junk, dropped):
    whole = write(chunk())
    at %= len(whole)
    try:
        event = decode(whole[:at] + junk + whole[at + dropped :])
        event.validate()
    except RefusedError as error:
        reason = str(error)
    else:
        reason = None
    assert reason or np.isfinite(event.samples_uv).all()
