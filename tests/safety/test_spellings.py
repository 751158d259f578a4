"""However a store is spelt, it has one default anchor."""

import os
import re
import shutil

import pytest

import besfs
from tests.support.tampering import KEY

SPELLINGS = ["real/store", "link", "linked/store", "linked/../real/store/", "link-to-link"]


@pytest.fixture(autouse=True)
def links(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    os.makedirs("real/store")
    for link, target in ("link", "real/store"), ("linked", "real"), ("link-to-link", "link"):
        os.symlink(target, link)


def check_led_to(anchor, spelling):
    for call in besfs.open, lambda store, key: besfs.adopt(store, key=key, confirm=bool):
        with pytest.raises(besfs.NoVolumeError, match=re.escape(anchor)) as raised:
            call(spelling, key=KEY)
        assert "adopt" not in raised.value.strerror.replace(os.getcwd(), "")
    assert not os.path.exists(besfs.default_anchor(spelling))
    besfs.open(spelling, key=KEY, anchor=anchor).close()


@pytest.mark.parametrize("first", SPELLINGS)
def test_a_second_spelling_is_led_to_the_first_anchor(first):
    besfs.create(first, key=KEY).close()
    anchor = besfs.default_anchor(first)
    for second in SPELLINGS:
        if besfs.default_anchor(second) != anchor:
            check_led_to(anchor, second)
    besfs.open(first, key=KEY).close()


def test_a_linked_working_directory(tmp_path, monkeypatch):
    besfs.create(tmp_path / "linked/store", key=KEY).close()
    anchor = besfs.default_anchor(tmp_path / "linked/store")
    os.unlink(f"{anchor}.store")  # The first release left none.
    monkeypatch.chdir("linked")
    monkeypatch.setenv("PWD", str(tmp_path / "linked"))
    check_led_to(anchor, "store")


def test_a_copy_is_another_store():
    besfs.create("link", key=KEY).close()
    shutil.copytree("link", "copy")
    besfs.adopt("copy", key=KEY, confirm=bool)
    for store in "link", "copy":
        besfs.open(store, key=KEY).close()


def test_the_case_of_a_scheme_does_not_matter():
    assert besfs.default_anchor("S3://bucket/Prefix/") == besfs.default_anchor("s3://bucket/Prefix")
    assert besfs.default_anchor("s3://bucket/Prefix") != besfs.default_anchor("s3://bucket/prefix")
