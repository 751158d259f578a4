"""Answering the monitor's misses, and keeping its cache within bounds."""

from collections.abc import Callable
from itertools import islice
from typing import Any, TypeVar

from .. import _monitor as monitor
from .._monitor.outcomes import NAME, NAMES, NODES, Miss
from .._monitor.state import State
from .._monitor.storage.keys import node_key
from .._monitor.storage.overlay import find_row
from .._monitor.values import ROOT

Result = TypeVar("Result")

CACHE_SIZE = 128 << 20
SMALLEST_CACHE = 4096

# What a cached item takes, in bytes.
_NODE, _NAME, _CHUNK, _MARK = 1100, 160, 150, 70
_AHEAD = 64  # chunks
_MOST_LEAVES = 256
_NEAR = 8  # ids. A leaf of files takes as long to load as six of them do one by one
_SLOW_TO_SCAN = 1024  # of a file's rows that are newer than the tree
_SMALL_TREE = 2 << 20  # bytes in the store: some 6,000 files
_EVICTED_AT_ONCE = 8192


def checked_cache_size(size: int) -> int:
    if not isinstance(size, int) or size < SMALLEST_CACHE:
        raise ValueError(f"the cache's size is a number of bytes, at least {SMALLEST_CACHE}")
    return size


class Pager:
    """Of `cache_size`, half is for nodes, names and chunks. The rest is for pages and rows."""

    def __init__(self, state: State, cache_size: int) -> None:
        self._state = state
        self._limit = cache_size // 2
        self._weight = 0  # at least what the cache takes, but for rows staged since
        self._staged = state.staged_bytes
        self._last_node = -_NEAR
        self._is_overfull = False
        self._litter: list[dict[Any, Any]] = []  # tables that the monitor has let go of

    def run(self, function: Callable[..., Result], *arguments: Any) -> Result:
        try:
            return function(self._state, *arguments)
        except Miss as miss:
            wanted = miss.args
        self.trim()
        return self.answer(wanted, function, arguments)

    def answer(
        self, wanted: tuple[Any, ...], function: Callable[..., Result], arguments: tuple[Any, ...]
    ) -> Result:
        """Nothing is evicted meanwhile, so each try gets further than the last."""
        leaves = 1
        while True:
            self._load(leaves, *wanted)
            try:
                return function(self._state, *arguments)
            except Miss as miss:
                if miss.args == wanted and leaves > 1:
                    raise AssertionError("a load did not answer its miss") from None
                if miss.args[:2] == wanted[:2]:
                    leaves = min(2 * leaves, _MOST_LEAVES)
                wanted = miss.args

    def _load(
        self, leaves: int, what: int, nodes: tuple[int, ...], chunk: int, name: bytes
    ) -> None:
        state = self._state
        if what == NODES:
            for node in sorted(nodes):
                if abs(node - self._last_node) < _NEAR:  # Someone is going through them in turn.
                    if node not in state.nodes:
                        self._load_leaf(node_key(node))
                self._last_node = node
                if node not in state.nodes:
                    self._weight += _NODE + monitor.load_node(state, node)
                    if node in state.maps and len(nodes) == 1:
                        self._load_chunks(node, 0, 1, 1)
        elif what == NAME:
            monitor.load_name(state, nodes[0], name)
            self._weight += _NAME
            if child := state.entries.get(nodes[0], {}).get(name):  # It would be the next miss.
                self._load(leaves, NODES, (child,), 0, b"")
        elif what == NAMES:
            self._weight += _NAME * monitor.load_names(state, nodes[0], name, 8 * leaves)
        elif leaves == 1 and len(state.newer.get(node_key(nodes[0]), ())) > _SLOW_TO_SCAN:
            monitor.load_chunk(state, nodes[0], chunk)  # A call that wants more misses again.
            self._weight += _CHUNK + 512 + _MARK
        else:
            self._load_chunks(nodes[0], chunk, leaves, _AHEAD * leaves)

    def _load_leaf(self, key: bytes) -> bytes:
        before = len(self._state.nodes)
        end = monitor.load_leaf(self._state, key)
        self._weight += (_NODE + _CHUNK) * (len(self._state.nodes) - before)
        return end

    def load_all_if_small(self) -> None:
        """That takes milliseconds, and spares every later call its miss."""
        state = self._state
        size = sum(state.block_bytes.values()) + _NODE // 4 * len(state.newer)
        if size > min(_SMALL_TREE, self._limit // 8) or state.next_node > _SMALL_TREE // 256:
            return
        key = b"n"
        while key.startswith(b"n"):
            key = self._load_leaf(key)
        for node in range(ROOT, state.next_node):
            if node not in state.nodes and find_row(state, node_key(node)):
                self._weight += _NODE + monitor.load_node(state, node)
                if node in state.entries:
                    self._load(_MOST_LEAVES, NAMES, (node,), 0, b"")
                elif node in state.maps:
                    self._load_chunks(node, 0, _MOST_LEAVES, 0)

    def _load_chunks(self, node: int, first: int, leaves: int, ahead: int) -> None:
        count = monitor.load_chunks(self._state, node, first, leaves, ahead)
        if node in self._state.known_chunks:
            self._weight += (_CHUNK + 512) * count + _MARK * ahead
        elif count > 1:
            self._weight += (_CHUNK + 512) * count

    def trim(self) -> None:
        """Between calls. Evicts what was loaded longest ago, a bounded number at a time."""
        state = self._state
        monitor.catch_up(state)
        if self._litter:
            self._free_some()
        if self._weight + 2 * (state.staged_bytes - self._staged) <= self._limit:
            return
        self._staged = state.staged_bytes
        removed = {*state.known_chunks, *state.known_names, *state.further_chunks}
        self._evict(tuple(removed.difference(state.nodes)))
        if self._weight > self._limit * 7 // 8:
            count = min(len(state.nodes) // 4 + 1, _EVICTED_AT_ONCE)
            self._evict((*islice(state.nodes, count), *islice(state.gone, 4 * count)))
        if self._weight > self._limit * 7 // 8 and len(state.nodes) < 4 * _EVICTED_AT_ONCE:
            self._evict((*state.nodes, *state.gone))  # A few large ones take it all.
        self._is_overfull = self._weight > self._limit + 2 * _NODE * state.limits.dirty

    def _evict(self, nodes: tuple[int, ...]) -> None:
        """Freeing a large file's map or a large directory in one go would be a long pause."""
        state = self._state
        large = [
            (tables, node, tables[node])
            for tables in (state.maps, state.entries)
            for node in nodes
            if len(tables.get(node, ())) > _EVICTED_AT_ONCE
        ]
        monitor.evict(state, nodes)
        self._litter += [table for tables, node, table in large if node not in tables]
        self._weight = self._weigh()

    def _free_some(self) -> None:
        table = self._litter[-1]
        for _ in range(min(len(table), _EVICTED_AT_ONCE)):
            table.popitem()
        if not table:
            self._litter.pop()

    def is_held_up(self) -> bool:
        """Whether `trim` has left too much, as it cannot evict a file with dirty pages."""
        return self._is_overfull and bool(self._state.dirty)

    def _weigh(self) -> int:
        state = self._state
        files, chunks = len(state.maps), sum(map(len, state.maps.values()))
        marks = sum(map(len, state.known_names.values())) + sum(
            map(len, state.known_chunks.values())
        )
        sample = list(islice(reversed(state.nodes.values()), 64))
        attributes = sum(len(a.value) + 200 for node in sample for a in node.attributes)
        return (
            (_NODE + attributes // max(len(sample), 1)) * len(state.nodes)
            + _NAME * sum(map(len, state.entries.values()))
            + _CHUNK * chunks
            + 512 * max(chunks - files, 0)
            + _MARK * (marks + len(state.gone))
        )
