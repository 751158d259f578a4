"""What a hostile store can do to its files, for any host that maps names to bytes.

    scene = make_scene()
    for tampering in tamperings(scene):
        ...  # make the host hold exactly `tampering.files`
        assert judge(scene, lambda: scene.open(host)) in (RIGHT, ALARM)

To tamper with an open volume, start from `scene.files`, open it, use `Tampering.apply`,
and give `judge` a function that returns that volume.
"""

from dataclasses import dataclass

import besfs
from besfs.anchors import MemoryAnchor
from besfs.hosts import MemoryHost, Profile

from .trees import noise, read_tree, write

RIGHT, ALARM, WRONG = "right data", "alarm", "wrong data"
KEY = noise("key", 32)
BLOCK = 4096


@dataclass(frozen=True)
class Scene:
    """A closed volume, and all that an attacker has collected. Each store is names to bytes."""

    files: dict
    anchor: bytes
    tree: dict  # what `read_tree` gives for the honest store
    older: dict  # an earlier copy of the store
    abandoned: dict  # a copy with a commit that never reached the anchor
    other: dict  # another volume, made with the same key

    def open(self, store, **options):
        anchor = MemoryAnchor(self.anchor)
        return besfs.open(store, key=KEY, anchor=anchor, commit_interval=None, **options)


@dataclass(frozen=True)
class Tampering:
    name: str
    files: dict  # the whole store afterwards

    def apply(self, before, put, delete):
        """Turns a store that holds `before` into this one, by `put(name, data)` and `delete`."""
        for name in before.keys() - self.files.keys():
            delete(name)
        for name, data in self.files.items():
            if before.get(name) != data:
                put(name, data)


def files_of(host):
    return {name: bytes(content) for name, content in host.files.items()}


def host_with(files, profile=None):
    host = MemoryHost(profile)
    host.files = {name: bytearray(content) for name, content in files.items()}
    return host


def _first_round(fs, seed):
    fs.os.mkdir("/dir")
    write(fs, "/dir/large", noise(f"{seed} large", 70_000))
    write(fs, "/small", noise(f"{seed} small", 100))
    write(fs, "/balance", f"{seed}: 100".encode())
    fs.os.symlink("dir/large", "/link")


def make_scene(profile=None):
    profile = profile or Profile(segment_size=128 << 10)
    host, anchor = MemoryHost(profile), MemoryAnchor()
    options = {"key": KEY, "commit_interval": None}
    with besfs.create(host, anchor=anchor, **options) as fs:
        _first_round(fs, "ours")
        fs.sync()
        older = files_of(host)
        write(fs, "/balance", b"ours: 200")

    # The fork gets its own anchor, so to the real one its commit is one that a crash cut off.
    fork = host_with(files_of(host), profile)
    with besfs.open(fork, anchor=MemoryAnchor(anchor.value), **options) as fs:
        write(fs, "/balance", b"ours: 999")
    with besfs.open(host, anchor=anchor, **options) as fs:
        write(fs, "/balance", b"ours: 300")
    with besfs.open(host, anchor=anchor, **options) as fs:
        with fs.open("/dir/large", "r+b") as file:
            file.seek(10_000)
            file.write(noise("patch", 9_000))
        fs.os.rename("/small", "/dir/small")
        tree = read_tree(fs)

    other = MemoryHost(profile)
    with besfs.create(other, anchor=MemoryAnchor(), **options) as fs:
        _first_round(fs, "them")
    return Scene(files_of(host), anchor.value, tree, older, files_of(fork), files_of(other))


def _patched(data, offset, patch):
    return data[:offset] + patch[: len(data) - offset] + data[offset + len(patch) :]


def _edits(data, stride):
    size = len(data)
    for at in sorted({0, size // 2, size - 1, *range(0, size, stride)}):
        yield f"flip {at}", _patched(data, at, bytes([data[at] ^ 1]))
        yield f"zero a block at {at}", _patched(data, at, bytes(BLOCK))
        yield f"cut to {at}" if at else "empty", data[:at]
    yield "zero", bytes(size)
    yield "extend with zeros", data + bytes(BLOCK)
    yield "extend with itself", data + data
    yield "shift", data[1:] + data[:1]
    page = BLOCK + 16
    for at in range(0, size - 2 * page + 1, max(stride, page)):
        swapped = data[at + page : at + 2 * page] + data[at : at + page]
        yield f"swap two pages at {at}", _patched(data, at, swapped)


def tamperings(scene, stride=1 << 30):
    """Every tampering with every file. A smaller `stride` tries more places in each."""
    files = scene.files
    copies = {"older": scene.older, "abandoned": scene.abandoned, "other": scene.other}
    for index, name in enumerate(sorted(files)):
        label = f"{name.split('-')[0]} {index}"
        for edit, data in _edits(files[name], stride):
            yield Tampering(f"{label}: {edit}", files | {name: data})
        yield Tampering(f"{label}: delete", {n: d for n, d in files.items() if n != name})
        for count, second in enumerate(sorted(files)[:index]):
            if files[second] != files[name]:
                swapped = {name: files[second], second: files[name]}
                yield Tampering(f"{label}: swap with {count}", files | swapped)
        for source, copy in copies.items():
            for count, data in enumerate(sorted(set(copy.values()) - set(files.values()))):
                yield Tampering(f"{label}: replace by {source} {count}", files | {name: data})
    for source, copy in copies.items():
        yield Tampering(f"replace the store by the {source} one", copy)
        yield Tampering(f"lay the {source} store over it", files | copy)
        yield Tampering(f"lay it over the {source} store", copy | files)
    for kind in ("header", "segment"):
        left = {name: data for name, data in files.items() if not name.startswith(kind)}
        yield Tampering(f"delete every {kind}", left)
    yield Tampering("delete everything", {})


def judge(scene, open_volume):
    """Opens, reads everything and closes. Any exception but an alarm goes to the caller."""
    try:
        with open_volume() as fs:
            if read_tree(fs) != scene.tree:
                return WRONG
    except besfs.IntegrityError:
        return ALARM
    return RIGHT
