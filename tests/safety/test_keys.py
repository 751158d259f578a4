"""Key slots and rotation."""

import errno

import pytest

import besfs
from besfs._monitor.values import PAGE_MESSAGE, SEALED_PAGE
from besfs._sealing.cipher import SegmentCipher
from besfs._sealing.header import (
    MAX_SLOTS,
    Header,
    MalformedHeader,
    Slot,
    parse_header,
    unlock,
)
from besfs._sealing.secrets import choose_secret
from besfs._volume.discovery import roots_in
from besfs._volume.names import segment_id
from tests.support.machine import Machine
from tests.support.tampering import KEY
from tests.support.trees import noise, read, write
from tests.support.workloads import SECOND_KEY


def headers(machine):
    return {name: file for name, file in machine.files.items() if name.startswith("header")}


def volume_key(machine, key):
    return unlock(parse_header(min(headers(machine).items())[1].data), choose_secret(key))[1]


def readable_with(machine, key):
    """How many segments hold a first page or a commit that this volume key opens."""
    count = 0
    for name, file in machine.files.items():
        if segment := segment_id(name):
            page = SegmentCipher(key, segment).unseal(PAGE_MESSAGE, 0, file.data[:SEALED_PAGE])
            count += bool(page or roots_in(machine, key, segment))
    return count


def test_keys_and_passphrases_share_a_volume():
    machine = Machine()
    with machine.create() as fs:
        write(fs, "/file", b"data")
        added = fs.keys.add(passphrase="caf\u00e9 au lait")
        assert [(slot.kind, slot.in_use) for slot in fs.keys.list()] == [
            ("key", True),
            ("passphrase", False),
        ]
    with besfs.open(machine, anchor=machine.anchor, passphrase="cafe\u0301 au lait") as fs:
        fs.keys.rotate(keys=[KEY])
    with pytest.raises(besfs.WrongKeyError):
        besfs.open(machine, anchor=machine.anchor, passphrase="cafe au lait")
    with machine.open() as fs:
        assert read(fs, "/file") == b"data"
        fs.keys.remove(next(slot.id for slot in fs.keys.list() if slot.kind == added.kind))
    with pytest.raises(besfs.WrongKeyError, match="no passphrase slot"):
        besfs.open(machine, anchor=machine.anchor, passphrase="caf\u00e9 au lait")


def test_a_wrong_key_changes_nothing():
    machine = Machine()
    machine.create().close()
    before = dict(machine.files), machine.anchor.value
    with pytest.raises(besfs.WrongKeyError):
        machine.open(SECOND_KEY)
    assert (machine.files, machine.anchor.value) == before


def test_after_rotation_an_old_header_and_an_old_secret_read_nothing():
    machine = Machine()
    with machine.create() as fs:
        write(fs, "/file", noise(0, 200_000))
        write(fs, "/nameless", noise(1, 200_000))
        held = fs.os.open("/nameless", 0)
        fs.os.unlink("/nameless")
        fs.keys.add(key=SECOND_KEY)
        old_headers, old_key = headers(machine), volume_key(machine, SECOND_KEY)
        assert readable_with(machine, old_key) > 1
        fs.keys.rotate(drop_others=True)
        write(fs, "/later", noise(2, 200_000))
        assert fs.os.read(held, 1 << 20) == noise(1, 200_000)
    assert readable_with(machine, old_key) == 0
    assert readable_with(machine, volume_key(machine, KEY)) > 1
    machine.files |= old_headers
    with pytest.raises(besfs.WrongKeyError):
        machine.open(SECOND_KEY)
    with pytest.raises(besfs.IntegrityError):
        besfs.adopt(machine, key=SECOND_KEY, anchor=machine.anchor, confirm=lambda commit: True)
    with machine.open() as fs:
        assert read(fs, "/file") == noise(0, 200_000)
    assert not headers(machine).keys() & old_headers.keys()


def test_an_old_header_put_back_does_not_bring_a_removed_slot_back():
    machine = Machine()
    with machine.create(SECOND_KEY) as fs:
        fs.keys.add(key=KEY)
        old = min(headers(machine).items())[1]
        fs.keys.remove(fs.keys.list()[0].id)
    machine.files |= dict.fromkeys(headers(machine), old)
    with pytest.raises(besfs.IntegrityError):
        machine.open(SECOND_KEY)


def test_mistakes_are_refused_and_change_nothing():
    machine = Machine()
    with machine.create() as fs:
        with pytest.raises(ValueError, match="last key slot"):
            fs.keys.remove(fs.keys.list()[0].id)
        for count in range(MAX_SLOTS - 1):
            with pytest.raises(ValueError, match="already"):
                fs.keys.add(key=KEY)
            fs.keys.add(key=noise(count, 16))
        slots = fs.keys.list()
        for error, words, call in [
            (ValueError, "Remove one", lambda: fs.keys.add(key=SECOND_KEY)),
            (ValueError, "no key slot", lambda: fs.keys.remove("absent")),
            (ValueError, slots[1].id, fs.keys.rotate),
            (besfs.WrongKeyError, "none", lambda: fs.keys.rotate(keys=[SECOND_KEY])),
            (TypeError, "lists", lambda: fs.keys.rotate(passphrases="one passphrase")),
        ]:
            with pytest.raises(error, match=words):
                call()
        assert fs.keys.list() == slots
    with machine.open(read_only=True) as fs, pytest.raises(OSError) as raised:
        fs.keys.remove(slots[1].id)
    assert raised.value.errno == errno.EROFS


@pytest.mark.parametrize(
    "cost", [(1 << 31, 3, 4), (64 << 10, 1 << 31, 4), (64 << 10, 3, 1 << 20), (8, 1, 8), (0, 0, 1)]
)
def test_argon2_parameters_are_bounded_before_use(cost):
    with pytest.raises(MalformedHeader):
        parse_header(Header(bytes(16), bytes(16), (Slot(*cost, 0, bytes(16), bytes(48)),)).encode())


def test_huge_messages_are_sealed_as_others_are(monkeypatch):
    cipher, text = SegmentCipher(KEY, bytes(24)), noise(0, 1_000)
    sealed = cipher.seal(1, 144, text)
    monkeypatch.setattr("besfs._sealing.cipher._HUGE", 100)
    assert cipher.seal(1, 144, text) == sealed
    assert cipher.unseal(1, 144, sealed) == text
    assert cipher.unseal(1, 145, sealed) == cipher.unseal(1, 144, sealed[:-1]) == b""


def test_no_position_is_sealed_twice(monkeypatch):
    sealed, machine = [], Machine()

    def note(method, position):
        real = getattr(SegmentCipher, method)
        monkeypatch.setattr(
            SegmentCipher, method, lambda *given: sealed.append(position(*given)) or real(*given)
        )

    def start(cipher, key, segment, real=SegmentCipher.__init__):
        cipher.segment = segment
        real(cipher, key, segment)

    monkeypatch.setattr(SegmentCipher, "__init__", start)
    note("seal", lambda cipher, kind, offset, text: (cipher.segment, offset))
    note("seal_pages", lambda cipher, offset, texts: (cipher.segment, offset) if texts else None)
    machine.create().close()
    for count in range(30):
        fs = machine.open()
        for size, refused in [(20_000, "append"), (100, "swap"), (100, "sync")][: count % 4]:
            write(fs, "/file", noise(count, size))
            fs.os.utime("/")  # Upkeep may have committed the write.
            machine.before = lambda call, refused=refused: OSError() if call == refused else None
            with pytest.raises(besfs.HostError):
                fs.sync()
            machine.before = lambda call: None
        machine = machine.after_power_cut("drop")
        fs._volume.abandon()
    assert len(sealed) == len(set(sealed)) > 100


def test_going_back_to_the_same_slots_gives_a_header_of_another_name(site):
    with site.create() as fs:
        first = {path.name for path in site.store.glob("header-*")}
        fs.keys.remove(fs.keys.add(key=besfs.generate_key()).id)
        assert len(first | {path.name for path in site.store.glob("header-*")}) == 4
