"""An allocator trusts fresh memory to be zero (BesFS paper, section 2.3), as glibc's does.

From the repository's root: python -m examples.allocator
"""

import struct
import tempfile

import besfs
from besfs._audit.memory import Memory, SystemMemory
from besfs.anchors import MemoryAnchor
from besfs.hosts import MemoryHost
from evaluation.experiment.lies import Liar, Lie, Plan

HEADER = struct.Struct("QQ")  # the size of the chunk before this one, and this one's
SIZE = 4096 + 1  # The lying library touches only mappings of whole pages and one byte.
SOILED = Plan(Lie.DIRTY_MEMORY, value=1 << 20)


def allocate(memory: Memory, size: int) -> int:
    chunk = memory.fs_mmap(size)
    # Nothing comes before a fresh mapping's first chunk, so the first field is left at "zero".
    struct.pack_into("Q", memory.memory(chunk), 8, size)
    return chunk


def range_to_free(memory: Memory, chunk: int) -> range:
    before, size = HEADER.unpack_from(memory.memory(chunk))
    return range(chunk - before, chunk + size)


def allocate_and_free(memory: Memory) -> None:
    chunk = allocate(memory, SIZE)
    freed = range_to_free(memory, chunk)
    print(f"  free would unmap {len(freed)} bytes, {chunk - freed.start} of them not its own")
    memory.fs_unmmap(chunk)


if __name__ == "__main__":
    liar = Liar()
    print(f"A program allocates {SIZE} bytes. The OS hands it memory that is not zero.")
    with tempfile.TemporaryDirectory() as scratch:
        print("Without BesFS:")
        with liar.lying(scratch, SOILED):
            allocate_and_free(SystemMemory())
        print("With BesFS:")
        try:
            fs = besfs.create(MemoryHost(), key=besfs.generate_key(), anchor=MemoryAnchor())
            with fs, liar.lying(scratch, SOILED):
                allocate_and_free(fs.core)
        except besfs.IntegrityError as error:
            print(f"  the allocation is refused with IntegrityError: {error}")
