"""`fs.path` gives what `pathlib` gives on the same tree."""

import os

import pytest


def build(top):
    (top / "a" / "b").mkdir(parents=True)
    (top / "a" / "b" / "deep.txt").write_text("deep\n")
    (top / "a" / ".hidden.txt").touch()
    (top / "one.tar.gz").write_bytes(b"1")
    (top / "link").symlink_to("a/b")
    (top / "broken").symlink_to("nowhere")
    (top / "loop").symlink_to("loop")
    (top / "twin").hardlink_to(top / "one.tar.gz")
    return top


def names(paths, top):
    return sorted(str(path.relative_to(top)) for path in paths)


NAMES = ["a", "one.tar.gz", "link", "broken", "loop", "none", "twin/x", "a/../twin"]
QUESTIONS = [
    lambda top: names(top.iterdir(), top),
    lambda top: [names(top.glob(p), top) for p in ("*", "*/*.txt", "a/**", "[ol]*", "*/", "twin")],
    lambda top: [names(top.glob(p), top) for p in ("**", "**/", "a/**/", "**/b/**", "twin/**")],
    lambda top: names((top / "a").rglob("*.txt"), top),
    lambda top: [
        (p.exists(), p.is_dir(), p.is_file(), p.is_symlink()) for p in map(top.joinpath, NAMES)
    ],
    lambda top: [(p.name, p.stem, p.suffix, p.suffixes) for p in map(top.joinpath, NAMES)],
    lambda top: names([(top / n).resolve() for n in ("link/deep.txt", "link/..", "broken")], top),
    lambda top: (top / "broken").resolve(strict=True),
    lambda top: str((top / "link").readlink()),
    lambda top: (top / "twin").samefile(top / "one.tar.gz"),
    lambda top: (top / "twin").rename(top / "a" / "moved").read_bytes(),
    lambda top: (top / "twin").with_suffix(".x").write_text("né", encoding="utf-8"),
    lambda top: (top / "link" / "deep.txt").read_text(),
    lambda top: (top / "a").mkdir(),
    lambda top: (top / "a").mkdir(exist_ok=True),
    lambda top: (top / "twin").mkdir(parents=True, exist_ok=True),
    lambda top: (top / "twin").touch(exist_ok=False),
    lambda top: (top / "none").unlink(),
    lambda top: (top / "none").unlink(missing_ok=True),
    lambda top: (top / "a").rmdir(),
    lambda top: ((top / "twin").chmod(0o640), (top / "one.tar.gz").stat().st_mode),
    lambda top: (top / "a/./b//" == top / "a" / "b", len({top / "a", top / "a/"}), top < top / "a"),
]


@pytest.mark.parametrize("question", QUESTIONS)
def test_the_same_answers(fs, tmp_path, question):
    def answer(top):
        try:
            return question(build(top))
        except OSError as error:
            return type(error), error.errno

    assert answer(fs.path("/top")) == answer(tmp_path.resolve() / "top")


def test_a_path_cannot_be_handed_to_the_os(fs):
    with pytest.raises(TypeError):
        os.fspath(fs.path("/secret"))


def test_glob_can_ignore_case(fs):
    top = build(fs.path("/top"))
    assert names(top.rglob("DEEP.*", case_sensitive=False), top) == ["a/b/deep.txt"]
    assert names(top.rglob("DEEP.*"), top) == []


def test_copy_within_the_volume(fs):
    build(fs.path("/top"))
    fs.path("/top/a").copy(fs.path("/copy"))
    assert fs.path("/copy/b/deep.txt").read_text() == "deep\n"
