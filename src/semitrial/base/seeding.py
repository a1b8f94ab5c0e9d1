"""NumPy's `SeedSequence` for many spawn keys at once.

Building one takes longer than drawing a small trial. Keys that differ only in their last word
share all of the hash but its last round, which is done here on arrays. NumPy keeps the hash
fixed between versions, and the tests compare the two.
"""

from collections.abc import Iterable

import numpy as np
from numpy.random.bit_generator import ISeedSequence
from numpy.typing import DTypeLike

from semitrial.base.arrays import Array

_POOL_WORDS = 4
# Each hash's first constant, and the factor that gives the next.
_ENTROPY_HASH = 0x43B0D7E5, 0x931E8875
_STATE_HASH = 0x8B51F9DD, 0x58F38DED
_MIX_LEFT, _MIX_RIGHT = 0xCA01F9DD, 0x4973F715


class _Seed(ISeedSequence):
    """The four 64-bit words that PCG64 asks of a seed sequence."""

    def __init__(self, state: Array):
        self._state = state

    def generate_state(self, n_words: int, dtype: DTypeLike = np.uint32) -> Array:
        return self._state


def spawned(seed: int, first: int, lasts: Iterable[int]) -> list[np.random.PCG64]:
    """`PCG64(SeedSequence(seed, spawn_key=(first, last)))` for each last. Keys are below 2³²."""
    pool = np.random.SeedSequence(seed, spawn_key=(first,)).pool
    words_so_far = max(-(-int(seed).bit_length() // 32), _POOL_WORDS) + 1
    last = np.fromiter(lasts, np.uint32)[:, None].repeat(_POOL_WORDS, axis=1)
    hashed = _hashed(last, *_ENTROPY_HASH, done=_POOL_WORDS * words_so_far)
    pools = _folded(_MIX_LEFT * pool - _MIX_RIGHT * hashed)
    halves = _hashed(np.tile(pools, 2), *_STATE_HASH, done=0).astype(np.uint64)
    states = halves[:, ::2] | halves[:, 1::2] << 32
    return [np.random.PCG64(_Seed(state)) for state in states]  # type: ignore[arg-type]


def _hashed(words: Array, start: int, factor: int, done: int) -> Array:
    """Each column with the next constant, after the `done` that earlier words have used."""
    steps = range(done, done + words.shape[1] + 1)
    constants = np.array([start * factor**step % 2**32 for step in steps], dtype=np.uint32)
    return _folded((words ^ constants[:-1]) * constants[1:])


def _folded(words: Array) -> Array:
    return np.asarray(words ^ words >> 16)
