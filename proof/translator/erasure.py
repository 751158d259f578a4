"""A function as it would be with the whole volume in memory.

Nothing here is trusted. The theorems are about the real code, and Coq checks that a real call
does what the erased one does, unless it raises `Miss`.
"""

import ast
from copy import copy

from .source import Module, home_of

CACHE_MODULES = ("needs", "cache")


def erased(module: Module, block: list[ast.stmt]) -> list[ast.stmt]:
    """Without its calls into those modules, or any `if` or `for` that held nothing else."""
    kept: list[ast.stmt] = []
    for node in map(copy, block):
        match node:
            case ast.Expr(ast.Call(ast.Name(name))):
                if home_of(module.names.get(name)) in CACHE_MODULES:
                    continue
            case ast.If() | ast.For():
                node.body, node.orelse = erased(module, node.body), erased(module, node.orelse)
                if not node.body and not node.orelse:
                    continue
        kept.append(node)
    return kept
