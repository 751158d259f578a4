"""Seeded runs of the monitor in CPython, over a host that fails and lies."""

import inspect
import struct
from random import Random
from typing import NamedTuple

from besfs import _monitor
from besfs._monitor import outcomes, primitives, values
from besfs._monitor.files import acls
from besfs._monitor.state import State
from besfs._monitor.storage import history, keys
from besfs._monitor.values import CHUNK, MAX_SIZE, NO_PLACE, PAGE, ROOT, Flags, Limits, Root
from tests.proof.terms import applied, digest, term
from tests.proof.toy import Answer, ToyEnv, emit, outcome

STARTS = ["create_volume", "open_volume", "adopt_commit", "restore_bookmark"]
CALLS = [name for name in _monitor.__all__ if name not in STARTS]
# The calls that give the others something to work on come up more often.
BUILDERS = [
    "open_path", "fs_create", "mkdir", "pwrite", "pwrite", "pread", "fs_open", "setxattr", "commit",
    "fallocate", "commit", "checkpoint", "begin_commit", "spill", "evict",
]  # fmt: skip
# Until they have succeeded, these come after a call that gives them something to find.
PREPARERS = {
    "readlink": "symlink", "getxattr": "setxattr", "removexattr": "setxattr", "rmdir": "mkdir",
    "fs_rmdir": "fs_mkdir", "fs_unmmap": "fs_mmap", "link": "fs_create",
    "remove_bookmark": "add_bookmark", "settle": "begin_commit",
}  # fmt: skip
BLANK_ROOT = Root(b"v" * 16, b"h" * 32, 0, 0, 0, NO_PLACE)
MAKERS = ("mkdir", "create", "mknod", "symlink")
KINDS = [values.FILE, values.FIFO, values.BLOCK_DEVICE, values.DIRECTORY, values.SYMLINK]
POSITIONS = [0, 0, 0, 1, 5, 100, PAGE - 1, PAGE, PAGE + 7, 2 * PAGE]
FAR = [CHUNK * PAGE - 3, 5 * CHUNK * PAGE, MAX_SIZE - 2, -1]


class Liar:
    def __init__(self, random):
        self.random = random
        self.segments = {}
        self.anchor = b""
        self.mischief = 0.0
        self.requests = []

    def __call__(self, request, *arguments):
        self.requests.append((request, *arguments))
        answer = self.honestly(request, *arguments)
        if answer is None or self.random.random() >= self.mischief:
            return answer
        data = list(answer.data)
        match self.random.randrange(4):
            case 0:
                return None
            case 1 if data:
                data[self.random.randrange(len(data))] ^= 1
            case 2:
                data = data[: len(data) // 2]
            case 3 if request == "Read":
                data = self.random.choice([[], *self.segments.values()])[: len(data)]
        return Answer(bytes(data), self.random.choice([0, PAGE]), not answer.flag)

    def honestly(self, request, *arguments):
        match request, *arguments:
            case "Append", segment, offset, data:
                self.segments.setdefault(segment, [])[offset:] = data
            case "Read", segment, offset, size:
                return Answer(bytes(self.segments.get(segment, [])[offset : offset + size]))
            case "Remove", segment:
                if self.random.random() < 0.5:  # so that a released segment outlives its writer
                    return Answer(flag=False)
                self.segments.pop(segment, None)
            case "Deliver", _ if self.random.random() < 0.15:
                return None
            case ("ReadAnchor",):
                return Answer(self.anchor)
            case "SwapAnchor", expected, new:
                if self.anchor not in (expected, new):
                    return Answer(flag=False)
                self.anchor = new
            case "MapMemory", length:
                return Answer(bytes(length), self.random.randrange(1, 64) * PAGE)
        return Answer(flag=True)


class Step(NamedTuple):
    name: str
    ending: str
    prepare: str  # what the volume does to the state before the call, in Gallina
    call: str
    digests: list[int]  # of the result, the state and the events
    arguments: list
    result: list[int]
    requests: list[tuple]
    history: values.History  # before the call
    height: int  # of the tree, before the call


class Trace:
    def __init__(self, seed, length, earlier=()):
        """Calls that have not succeeded yet, here or in the `earlier` traces, come up often."""
        self.succeeded = set().union(*(trace.succeeded for trace in earlier))
        self.random = Random(seed)
        self.host = Liar(self.random)
        self.env = ToyEnv(self.host)
        self.limits = Limits(6 * PAGE, 2 * PAGE, PAGE + 1, 3, seed % 2 == 0, 64, 600, 200, 3 * PAGE)
        self.nodes, self.entries, self.chunks = {}, {}, set()  # as last seen in the cache
        self.steps = []
        while self.start("create_volume", True) != "Ok":
            pass
        if seed % 6 == 4:
            self.overfill()
            self.abandon()
        if seed % 3 == 2:
            self.fill()
        while len(self.steps) < length:
            self.advance()

    def fill(self):
        """Makes enough rows for a tree of two levels, and lists some of them from there."""
        for number in range(24):
            self.insist("fs_create", [b"/%c" % (97 + number), 0o666, 0])
        self.sweep()
        self.insist("fs_chmod", [b"/a", 0o777, 0])
        self.sweep()
        self.perform("evict", arguments=[tuple(self.nodes)])
        self.insist("open_node", [ROOT, Flags(True, *[False] * 9), 0])
        self.insist("children", [*self.state.descriptors, b"c", 7])

    def overfill(self):
        for full in (True, False):
            self.state.full = full
            self.perform("has_changes", f"set_s_full {term(full)} s")
            self.insist("fs_mkdir", [b"/c", 0o777, 0])

    def abandon(self):
        """A writer leaves a segment that no commit names, and the next one takes over."""
        self.perform("end_segment")
        self.open_for(["fd"])
        self.insist("pwrite", [*self.state.descriptors, bytes(2 * PAGE), 0, 0])
        self.start("open_volume", True)
        epoch = self.argument("take_over", "epoch", bytes)
        self.perform("take_over", arguments=[epoch, tuple(self.host.segments), False])

    def sweep(self):
        self.perform("catch_up")
        start = b""
        while self.perform("spill", arguments=[start, tuple(sorted(self.state.newer))]) == "Ok":
            if not (start := bytes(self.steps[-1].result[2:])):
                break

    def clean(self):
        self.perform("choose_victims")
        for number, segment in list(self.state.segments.items()):
            if segment in self.state.victims:
                self.insist("evacuate", [number, self.argument("evacuate", "spots", tuple), False])
        self.sweep()
        self.perform("checkpoint")
        if self.random.random() < 0.5:
            self.restart()

    def advance(self):
        random = self.random
        self.host.mischief = random.choice([0, 0, 0, 0, 0.3, 0.8])
        if random.random() < (0.3 if self.state.halt or not self.state.writable else 0.03):
            self.restart()
        elif random.random() < 0.02:
            self.clean()
        elif random.random() < 0.01:
            self.perform("add_bookmark")
            self.clean()
        elif random.random() < 0.05:
            switches = {"enforcing": 0.7, "salvaging": 0.5, "full": 0.1}
            prepare = "s"
            for name, chance in switches.items():
                setattr(self.state, name, random.random() < chance)
                prepare = f"set_s_{name} {term(getattr(self.state, name))} ({prepare})"
            self.perform("has_changes", prepare)
        else:
            missing = [name for name in CALLS if name not in self.succeeded] or CALLS
            name = random.choice(random.choice([BUILDERS, CALLS, missing]))
            if name in PREPARERS.keys() - self.succeeded:
                self.insist(PREPARERS[name])
            self.open_for(inspect.signature(getattr(_monitor, name)).parameters)
            self.insist(name)

    def open_for(self, parameters):
        path = self.random.choice([b"/b", b"/d"])
        if "fd" in parameters and not self.state.descriptors:
            flags = Flags(True, True, False, True, *[False] * 6)
            self.insist("open_path", [ROOT, path, flags, 0o666, 0])
        if "handle" in parameters and not self.state.core_handles:
            self.insist("fs_open", [path])

    def insist(self, name, arguments=None):
        """Loads what the call misses and makes it again, unless the host gets in the way."""
        ending = self.perform(name, arguments=arguments)
        arguments = self.steps[-1].arguments
        while ending == "Miss" and all(self.load(*self.missed)):
            ending = self.perform(name, arguments=arguments)

    def load(self, what, nodes, chunk, name):
        call, *rest = {
            outcomes.NODES: ["load_node"],
            outcomes.NAME: ["load_name", name],
            outcomes.NAMES: ["load_names", name, 1],
            outcomes.CHUNKS: ["load_chunks", chunk, 1, 2],
        }[what]
        return [self.perform(call, arguments=[node, *rest]) == "Ok" for node in nodes]

    def restart(self):
        name = "adopt_commit" if self.random.random() < 0.2 else "open_volume"
        if self.state.bookmarks and self.random.random() < 0.5:
            name = "restore_bookmark"
        tries = 0
        while self.start(name, self.random.random() < 0.9) != "Ok":
            name, self.host.mischief, tries = "open_volume", self.host.mischief / 2, tries + 1
            if tries > 6:  # A lie has destroyed the volume.
                name, self.host.mischief = "create_volume", 0
        if name == "open_volume" and self.random.random() < 0.9:
            self.host.segments[self.random.randbytes(24)] = []  # another machine's
            self.perform("take_over")

    def start(self, name, writable):
        if name == "create_volume":
            self.nodes, self.entries, self.chunks = {}, {}, set()
        self.state = State(self.env, self.limits, BLANK_ROOT, writable)
        return self.perform(name, applied("blank_state", self.limits, BLANK_ROOT, writable))

    def perform(self, name, prepare="s", arguments=None):
        function, state = getattr(_monitor, name), self.state
        if arguments is None:
            _, *parameters = inspect.signature(function).parameters.values()
            arguments = [self.argument(name, p.name, p.annotation) for p in parameters]
        self.env.events, self.host.requests = [], []
        before = (state.history, state.index.height)
        ending, result = outcome(self.noting_misses, function, *arguments)
        digests = [digest(part) for part in (result, emit(state), self.env.events)]
        call = applied(f"Call_{name}", *arguments)
        requests = self.host.requests
        self.steps.append(
            Step(name, ending, prepare, call, digests, arguments, result, requests, *before)
        )
        if ending == "Ok":
            self.succeeded.add(name)
        self.remember()
        return ending

    def noting_misses(self, function, *arguments):
        try:
            return function(self.state, *arguments)
        except outcomes.Miss as miss:
            self.missed = miss.args
            raise

    def remember(self):
        state = self.state
        self.nodes |= state.nodes | state.changed_nodes | dict.fromkeys(state.gone, values.NO_NODE)
        self.nodes = {node: value for node, value in self.nodes.items() if value.kind}
        self.chunks |= state.changed_chunks.keys()
        for directory, names in state.entries.items():
            others = self.entries.get(directory, {}) if directory in state.known_names else {}
            self.entries[directory] = others | names

    def usually(self, likely, unlikely):
        likely = list(likely)
        return self.random.choice(likely if likely and self.random.random() < 0.9 else unlikely)

    def path(self, call, name):
        """A name that is there, or one that may be free."""
        directory, path = ROOT, b""
        while self.entries.get(directory) and (not path or self.random.random() < 0.5):
            entry, directory = self.random.choice(sorted(self.entries[directory].items()))
            path += b"/" + entry
        if not path or call.endswith(MAKERS) or name == "new_path" or self.random.random() < 0.2:
            stem = path if directory in self.entries else b""
            path = stem + b"/" + self.random.choice([b"a", b"ab", b"b", b"c", b"d", b"\xff"])
        odd = [b"", b"/", path[1:], path + b"/", path + b"/..", b"." + path, b"n" * 256]
        return self.usually([path], odd)

    def argument(self, call, name, kind):
        random, state = self.random, self.state
        if kind is bool:
            return random.random() < 0.5
        if kind is Flags:
            chances = [0.9, 0.8, 0.1, 0.6, 0.1, 0.1, 0.05, 0.1, 0.1, 0.05]
            if random.random() < 0.25:  # fit for a directory
                chances = [1] + [0] * 9
            return Flags(*[random.random() < chance for chance in chances])
        match name:
            case "node" if call == "readlink":
                return self.usually([n for n in self.nodes if self.nodes[n].target], [ROOT])
            case "node" if call in ("getxattr", "removexattr"):
                return self.usually([n for n in self.nodes if self.nodes[n].attributes], [ROOT])
            case "fd" if call == "children":
                found = [fd for fd in state.files if state.files[fd].node in self.entries]
                return self.usually(found, [3, *state.descriptors])
            case "node" if call == "link" and random.random() < 0.5:
                return self.usually([n for n in self.nodes if not self.nodes[n].nlink], [ROOT])
            case "path" if call == "open_unnamed" and random.random() < 0.7:
                return b"."
            case "node" if call == "reclaim":
                return self.usually([n for n, _ in sorted(self.chunks) if n not in self.nodes], [2])
            case "node":
                return self.usually(self.nodes, [0, 99])
            case "directory" | "new_directory":
                return self.usually(self.entries, [0, *self.nodes])
            case "fd":
                return self.usually(state.descriptors, [3])
            case "handle" if state.core_handles.keys() - self.entries.keys():
                return self.usually(sorted(state.core_handles.keys() - self.entries.keys()), [ROOT])
            case "handle":
                return self.usually(state.core_handles, [ROOT])
            case "address":
                return self.usually(state.regions, [PAGE])
            case "path" if call == "link":
                return self.path(call, "new_path")
            case "path" | "new_path" | "target":
                return self.path(call, name)
            case "name" if call.endswith("bookmark"):
                return self.usually([b"a"] * 3 + [b"b"], [b"", b"n" * 256])
            case "name" if call == "load_name":
                return random.choice([b"a", b"b", b"z"])
            case "name" if random.random() < 0.5:
                return random.choice([acls.ACCESS_ACL, acls.DEFAULT_ACL])
            case "value" if random.random() < 0.7:
                tags = self.usually([(1, 4, 32), (1, 2, 4, 8, 16, 32)], [(), (4, 1), (1, 2, 4, 32)])
                entries = [struct.pack("<HHI", tag, random.choice([5, 7]), 0) for tag in tags]
                return acls.ACL_VERSION + b"".join(entries)
            case "start" | "key" if call in ("spill", "inspect_twig", "load_leaf"):
                return self.usually([b"", *state.newer, *state.index.top.keys[:3]], [b"z"])
            case "start" | "end" if call == "rows_from":
                return keys.node_key(ROOT) + random.choice(
                    [b"", b"eb" if name == "start" else b"f"]
                )
            case "after" | "start":
                return random.choice([b"", b"", b"a", b"aa", b"c", b"\xff"])
            case "mode" if call == "fallocate":
                return self.usually([0, 1, 3, 3, 16, 17], [2, 8, 19, -1])
            case "name":
                return self.usually([b"user.a", b"trusted.b"], [b"", b"user.", b"other"])
            case "data":
                size = random.choice([0, 1, 9, 300, PAGE, PAGE + 50, 2 * PAGE + 1])
                return (random.randbytes(3) + random.randbytes(1) * size)[:size]
            case "value":
                return random.randbytes(4)
            case "header":
                return self.usually([state.root.header, random.randbytes(32)], [b"short"])
            case "epoch":
                self.env.mark = random.randbytes(4)
                epoch = history.next_epoch(state, self.env.mark).ljust(16, b"\0")
                return self.usually([epoch], [b"short", random.randbytes(16)])
            case "offset" | "position":
                return self.usually(POSITIONS, FAR)
            case "size" | "length":
                return self.usually([*POSITIONS, 3 * PAGE], [-1])
            case "mode" | "permissions":
                return self.usually([0o777, 0o755, 0o6777], [0, 0o500, 0o2644, -1])
            case "kind":
                return random.choice(KINDS)
            case "flags" | "whence" | "mask" | "count" | "first" | "chunk" | "leaves" | "ahead":
                return self.usually([0, 0, 1, 2], [-1, 3, 8])
            case "uid" | "gid" | "umask" | "rdev" | "version":
                return self.usually([0, 0o22], [-1, 1000])
            case "now" | "atime" | "mtime":
                return self.usually([len(self.steps)], [-5, 1 << 64])
            case "segments":
                return tuple(one for one in state.segments.values() if random.random() < 0.6)
            case "number":
                return self.usually(state.segments, [0])
            case "spots":
                return tuple(
                    values.Spot(*one) for one in sorted(self.chunks) if random.random() < 0.8
                )
            case "nodes":
                return tuple(node for node in range(state.next_node) if random.random() < 0.7)
            case "buckets":
                return self.usually([tuple(sorted(state.newer))], [tuple(state.newer)])
            case "listed":
                return tuple(self.host.segments)
            case "anchor" if call == "open_volume" and random.random() < 0.3:
                changed = bytearray(self.host.anchor)
                changed[random.randrange(len(changed))] ^= 1
                return bytes(changed)
            case "anchor":
                return self.host.anchor
            case "root":
                return primitives.anchored_root(self.host.anchor)
        raise NotImplementedError(f"no way to make up `{name}` for {call}")
