"""Streams that are seeded together are those that NumPy seeds one at a time."""

import numpy as np
import pytest

from semitrial.base.streams import Stream, stream, streams


@pytest.mark.parametrize("seed", [0, 2025, np.int64(7), 2**32, 2**128 - 1, 2**128, 3**200])
@pytest.mark.parametrize("purpose", [Stream.POPULATION, Stream.PADDING])
def test_many_streams_at_once(seed, purpose):
    replicates = [0, 1, 1, 1999, 2**31, 2**32 - 1]
    together = [each.bit_generator.state for each in streams(seed, purpose, replicates)]
    assert together == [stream(seed, purpose, index).bit_generator.state for index in replicates]


def test_no_streams():
    assert streams(1, Stream.RESAMPLE, []) == []
