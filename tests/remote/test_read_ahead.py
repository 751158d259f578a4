"""The read-ahead policy, over a stand-in for the bucket."""

import random
import tracemalloc

from besfs.hosts._s3_reads import ReadAhead

MIB = 1 << 20
SEGMENT = 16 * MIB


class Zeros:
    def __init__(self):
        self.requests = self.fetched = 0
        self.read = ReadAhead(self.get).read

    def get(self, name, offset, size):
        data = bytes(max(0, min(size, SEGMENT - offset)))
        self.requests += 1
        self.fetched += len(data)
        return data, SEGMENT


def test_interleaved_readers_each_get_their_read_ahead():
    store = Zeros()
    for offset in range(0, 4 * SEGMENT, 65536):
        for reader in "abc":
            store.read(f"{reader}{offset // SEGMENT}", offset % SEGMENT, 65536)
    assert store.requests <= 3 * 4 * 3
    assert store.fetched == 3 * 4 * SEGMENT


def test_a_file_written_in_turn_with_another_is_still_read_ahead():
    store = Zeros()
    for offset in range(0, 8 * SEGMENT, 65536):
        if offset // MIB % 2 == 0:
            store.read(str(offset // SEGMENT), offset % SEGMENT, 65536)
    assert store.requests <= 8 * 3


def test_reading_one_place_again_and_again_earns_nothing():
    store = Zeros()
    for _ in range(1000):
        store.read("a", 0, 4096)
    store.read("a", 4096, 20_000)
    assert store.fetched < 100_000


def test_random_reads_fetch_little_more_than_they_need():
    for size, allowance in [(4112, 5), (MIB, 1.6)]:
        store, chance = Zeros(), random.Random(1)
        for _ in range(1000):
            store.read(str(chance.randrange(64)), chance.randrange(SEGMENT - size), size)
        assert store.requests <= 1000
        assert store.fetched <= allowance * 1000 * size


def test_memory_is_bounded():
    store = Zeros()
    tracemalloc.start()
    try:
        for offset in range(0, 16 * SEGMENT, MIB):
            store.read(str(offset // SEGMENT), offset % SEGMENT, MIB)
        assert tracemalloc.get_traced_memory()[1] < 80 * MIB
    finally:
        tracemalloc.stop()
