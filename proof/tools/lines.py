"""Prints the lines of code in each part of the proof, without blanks, comments and docstrings."""

import ast
import re
from pathlib import Path

from .workspace import MONITOR, PROOF

# What a reader must believe, beside Model/: the definitions in which the theorems are stated.
STATEMENTS = [
    "Theorems.v",
    "Vocabulary.v",
    "Storage/Anchor/Use.v",
    "Storage/Deletion/Evidence.v",
    "Storage/Failures/Causes.v",
    "Instances/AllAtOnce.v",
    "Invariants/*.v",
    "Storage/Journal/Placed.v",
    "Storage/Journal/Snapshots.v",
    "Storage/Journal/Standing.v",
    "Storage/Paging/Caches.v",
    "Files/Paper/Properties.v",
    "Files/Refinement/View.v",
    "Storage/Rotation/Untouched.v",
    "Storage/Rows/Holds.v",
    "Storage/Snapshots/Life.v",
    "Storage/Store/Honest.v",
]


def python_lines(source: str) -> int:
    lines = source.splitlines()
    for node in ast.walk(ast.parse(source)):
        match node:
            case ast.Expr(ast.Constant(str()), lineno=first, end_lineno=int(last)):
                lines[first - 1 : last] = [""] * (last - first + 1)
    return sum(1 for line in lines if line.strip() and not line.lstrip().startswith("#"))


def coq_lines(source: str) -> int:
    code, depth = [], 0
    for piece in re.split(r"(\(\*|\*\))", source):
        if piece == "(*":
            depth += 1
        elif piece == "*)" and depth:
            depth -= 1
        else:
            code.append("\n" * piece.count("\n") if depth else piece)
    return sum(1 for line in "".join(code).splitlines() if line.strip())


def count(file: Path) -> int:
    return (coq_lines if file.suffix == ".v" else python_lines)(file.read_text())


def matching(*patterns: str) -> set[Path]:
    return {file for pattern in patterns for file in PROOF.glob(pattern)}


def parts() -> dict[str, set[Path]]:
    primitives = {MONITOR / "primitives.py"}
    found = {
        "Monitor, translated and proved": set(MONITOR.rglob("*.py")) - primitives,
        "Monitor's primitives, trusted": primitives,
        "Translator, trusted": matching("translator/*.py"),
        "Coq model of Python, the host and runs, trusted": matching("Model/*.v"),
        "Specification": matching("Specification.v", "Specification/*.v"),
        "Theorem statements and their definitions": matching(*STATEMENTS),
    }
    rest = matching("**/*.v").difference(matching("Generated/*.v"), *found.values())
    return found | {"Proofs": rest}


if __name__ == "__main__":
    print("| Part | Files | Lines |\n|---|--:|--:|")
    for part, files in parts().items():
        print(f"| {part} | {len(files)} | {sum(map(count, files)):,} |")
