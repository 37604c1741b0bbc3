"""Which rows an agent samples: a function of the seed, the agent and the iteration alone.

Hashing those three, instead of advancing a generator, makes a run independent of how agents are
packed and of where it was restarted, and lets many iterations be drawn at once.
"""

import numpy as np
from numpy.typing import NDArray

_GOLDEN, _GOLDEN_SHORT = np.uint64(0x9E3779B97F4A7C15), np.uint32(0x9E3779B9)


class Sampler:
    def __init__(self, seed: int, agents: NDArray[np.int64], sizes: NDArray[np.int64]) -> None:
        root = _scramble(np.array([seed], np.uint64) + _GOLDEN)
        self._keys = _scramble(root + agents.astype(np.uint64) * _GOLDEN)
        self._sizes = sizes[:, None]
        self._starts = (np.cumsum(sizes) - sizes)[:, None]

    def draw(self, first: int, count: int, batch: int, distinct: bool) -> NDArray[np.int64]:
        """[count, agents * batch]: rows of the block for `count` iterations from `first` on.

        Every row of a shard is equally likely. Rows are independent, or else `distinct`: one from
        each of `batch` stretches of the shard, which is first turned by a random amount. A shard no
        larger than the batch gives each of its rows once, and then repeats the last; `weights`
        makes the repeats count for nothing.
        """
        sizes, slots = self._sizes, np.arange(batch)
        iterations = np.arange(first, first + count, dtype=np.uint64)[:, None, None]
        keys = _scramble(self._keys[:, None] + iterations * _GOLDEN)  # [count, agents, 1]
        # A draw needs only 32 bits, which the processor hashes several at a time.
        words = _scramble_short(keys.astype(np.uint32) + slots.astype(np.uint32) * _GOLDEN_SHORT)
        if distinct:
            bounds = np.arange(batch + 1) * sizes // batch
            rows = _below(words, bounds[:, 1:] - bounds[:, :-1])
            rows += bounds[:, :-1]
            rows += _below((keys >> np.uint64(32)).astype(np.uint32), sizes)
            np.subtract(rows, sizes, out=rows, where=rows >= sizes)
        else:
            rows = _below(words, sizes)
        if batch >= sizes.min():
            rows = np.where(batch >= sizes, np.minimum(slots, sizes - 1), rows)
        rows += self._starts
        return rows.reshape(count, -1)

    def draws(self, iteration: int) -> NDArray[np.float32]:
        """[rows of the block]: a uniform number in [0, 1) for each."""
        keys = _scramble(self._keys + np.array([iteration], np.uint64) * _GOLDEN)
        firsts = keys.astype(np.uint32) - self._starts[:, 0].astype(np.uint32) * _GOLDEN_SHORT
        words = np.repeat(firsts, self._sizes[:, 0])
        words += np.arange(len(words), dtype=np.uint32) * _GOLDEN_SHORT
        return (_scramble_short(words) >> np.uint32(8)).astype(np.float32) / np.float32(2**24)

    def weights(self, batch: int) -> NDArray[np.float64]:
        """[agents, batch]: how many of its shard's rows each sampled row stands for."""
        return np.where(batch >= self._sizes, np.arange(batch) < self._sizes, self._sizes / batch)


def mean_samples(sizes: NDArray[np.int64], batch_size: int | None) -> float:
    """The rows that an agent uses for one gradient, on average; None is its whole shard."""
    return float(np.minimum(sizes, batch_size or np.inf).mean())


def _below(words: NDArray[np.uint32], limits: NDArray[np.int64]) -> NDArray[np.int64]:
    """Uniform integers under `limits`, which are under 2³¹."""
    scaled = words.astype(np.int64)
    scaled *= limits
    scaled >>= 32
    return scaled


def _scramble_short(words: NDArray[np.uint32]) -> NDArray[np.uint32]:
    """The finaliser of MurmurHash3, in place."""
    words ^= words >> np.uint32(16)
    words *= np.uint32(0x85EBCA6B)
    words ^= words >> np.uint32(13)
    words *= np.uint32(0xC2B2AE35)
    words ^= words >> np.uint32(16)
    return words


def _scramble(words: NDArray[np.uint64]) -> NDArray[np.uint64]:
    """The output function of SplitMix64, in place."""
    words ^= words >> np.uint64(30)
    words *= np.uint64(0xBF58476D1CE4E5B9)
    words ^= words >> np.uint64(27)
    words *= np.uint64(0x94D049BB133111EB)
    words ^= words >> np.uint64(31)
    return words
