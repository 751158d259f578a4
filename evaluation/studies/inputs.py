"""Seeded inputs for the workloads, with $MARKER in them. Its arguments: KIND ..."""

import os
import random
import string
import sys
from importlib.metadata import distribution
from pathlib import Path
from zipfile import ZipFile

_AMINO_ACIDS = "ACDEFGHIKLMNPQRSTVWY"


class Inputs:
    def __init__(self, marker: str) -> None:
        self._marker = marker
        self._random = random.Random(2020)
        self._words = [self._letters(string.ascii_lowercase, 2 + n % 8) for n in range(3000)]

    def _letters(self, alphabet: str, count: int) -> str:
        return "".join(self._random.choices(alphabet, k=count))

    def _prose(self, kibibytes: int) -> str:
        lines = (" ".join(self._random.choices(self._words, k=155)) for _ in range(kibibytes))
        return "".join(f"{self._marker} {line}\n" for line in lines)

    def _mutated(self, protein: str) -> str:
        noise = self._letters(_AMINO_ACIDS, len(protein))
        return "".join(
            pair[self._random.random() < 0.3] for pair in zip(protein, noise, strict=True)
        )

    def text(self, path: str, kibibytes: str) -> None:
        Path(path).write_text(self._prose(int(kibibytes)))

    def tree(self, root: str, files: str) -> None:
        """Files of 1 to 64 KiB, most of them small, twenty to a folder."""
        for number in range(int(files)):
            folder = Path(root, f"folder{number // 20}")
            folder.mkdir(parents=True, exist_ok=True)
            size = self._random.choice((1, 1, 2, 2, 4, 8, 16, 64))
            (folder / f"{self._marker}-{number}.txt").write_text(self._prose(size))

    def wheel(self, name: str) -> None:
        """An installed package, packed again so that pip needs no network."""
        package = distribution(name)
        tag = (package.read_text("WHEEL") or "").split("Tag: ")[1].split()[0]
        with ZipFile(f"{name}-{package.version}-{tag}.whl", "w") as archive:
            for file in package.files or ():
                if file.parts[0] != ".." and file.suffix != ".pyc":
                    archive.write(file.locate(), str(file))

    def proteins(self, alignment: str, database: str, count: str) -> None:
        """An aligned family, and a database in which one sequence in a hundred belongs to it."""
        ancestor = self._letters(_AMINO_ACIDS, 200)
        members = "".join(f"member{n:02} {self._mutated(ancestor)}\n" for n in range(20))
        Path(alignment).write_text(f"# STOCKHOLM 1.0\n{members}//\n")
        with open(database, "w") as file:
            for n in range(int(count)):
                protein = self._letters(_AMINO_ACIDS, 200) if n % 100 else self._mutated(ancestor)
                file.write(f">{self._marker}-{n}\n{protein}\n")


if __name__ == "__main__":
    getattr(Inputs(os.environ["MARKER"]), sys.argv[1])(*sys.argv[2:])
