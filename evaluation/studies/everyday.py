"""A Python program that knows nothing of BesFS. Its arguments: MARKER SIZE"""

import hashlib
import os
import shutil
import sqlite3
import sys
import tempfile
from collections import Counter
from contextlib import closing
from pathlib import Path

import numpy


def count_words(root: Path) -> Counter[str]:
    counts: Counter[str] = Counter()
    for path in sorted(root.rglob("*.txt")):
        with open(path, encoding="utf-8") as file:
            counts.update(file.read().split())
    return counts


def round_trip_through_archive(scratch: str) -> Counter[str]:
    shutil.copytree("project", os.path.join(scratch, "copy"))
    archive = shutil.make_archive(os.path.join(scratch, "archive"), "zip", scratch, "copy")
    shutil.unpack_archive(shutil.move(archive, "project.zip"), os.path.join(scratch, "unpacked"))
    return count_words(Path(scratch, "unpacked"))


def main() -> None:
    marker, size = sys.argv[1], int(sys.argv[2])
    with tempfile.TemporaryDirectory(dir=".") as scratch:
        counts = round_trip_through_archive(scratch)
    print(counts == count_words(Path("project")), counts[marker])

    with tempfile.TemporaryFile(dir=".") as nameless:
        nameless.write(marker.encode())
        nameless.seek(4)
        print(nameless.read())
    with tempfile.NamedTemporaryFile("w", dir=".", delete=False) as draft:
        draft.write(marker)
    os.replace(draft.name, "final.txt")

    with closing(sqlite3.connect("words.db")) as database:
        with database:
            database.execute("create table words (word primary key, count)")
            database.executemany("insert into words values (?, ?)", counts.items())
        print(database.execute("select count(*), sum(count) from words").fetchall())
        print(database.execute("pragma integrity_check").fetchall())

    matrix = numpy.random.default_rng(2020).integers(1000, size=(size * 100, 1000))
    numpy.save("matrix.npy", matrix)
    numpy.savez("both.npz", matrix=matrix, counts=sorted(counts.values()))
    numpy.savetxt("corner.csv", matrix[:50, :50], fmt="%d")
    with numpy.load("both.npz") as both:
        print(hashlib.sha256(both["matrix"].tobytes()).hexdigest())
    print(numpy.load("matrix.npy").sum(), numpy.load("matrix.npy", mmap_mode="r").sum())
    print(numpy.loadtxt("corner.csv").sum(), sorted(os.listdir()))


if __name__ == "__main__":
    main()
