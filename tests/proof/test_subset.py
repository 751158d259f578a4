"""The translator refuses what is outside the subset, and says where.

In each program the line to be refused ends in `#!`.
"""

import py_compile
import shutil
import subprocess
import sys
import textwrap
from importlib.machinery import EXTENSION_SUFFIXES

import pytest

from proof.tools.workspace import MONITOR, PROOF
from proof.translator import OutsideSubset, translate

PREAMBLE = """\
from typing import Final
from msgspec import Struct
from msgspec.structs import replace
from .outcomes import Refusal
from .primitives import decode_segments, encode_segments, pad
from .state import State
from .values import History, Node, Place, Tail, Writer
def touch(s: State) -> int:
    s.nodes = {}
    return 0
"""

# Statements of `def f(s: State, a: int, data: bytes) -> None`, and a part of the reason.
BODIES = {
    "a dict in a variable": ("table = s.nodes #!", "not a value"),
    "an inner dict in a variable": ("table = s.maps[a] #!", "not a value"),
    "a decoded dict in a variable": ("table = decode_segments(data) #!", "not a value"),
    "one dict in two fields": ("s.kept = s.segments #!", "not a value"),
    "one dict under two keys": ("s.maps[a] = s.maps[0] #!", "not a value"),
    "one dict by way of get": ("s.maps[a] = s.maps.get(0, s.maps[1]) #!", "not a value"),
    "one dict by way of a choice": ("s.kept = s.segments if a > 0 else s.kept #!", "not a value"),
    "one new dict in two fields": ("s.kept = s.segments = {} #!", "statement"),
    "a dict in a tuple": ("tables = (s.nodes,) #!", "not a value"),
    "a dict as an argument": ("pad(s.nodes, 1) #!", "not a value"),
    "a dict with items": ("s.usage = {1: 2} #!", "outside the subset"),
    "a dict merged in place": ("s.kept |= s.segments #!", "not a value"),
    "a dict's method": ("s.nodes.clear() #!", ".clear"),
    "a dict's own order": ("for node in s.nodes: #!\n    a = node", "tuple or a list"),
    "a dict replaced under a lookup": ("node = s.nodes[touch(s)] #!", "call on the state"),
    "a dict replaced under a store": ("s.usage[touch(s)] = 1 #!", "call on the state"),
    "a dict replaced under an update": ("s.usage[a] += touch(s) #!", "call on the state"),
    "a dict replaced under get": ("a = s.usage.get(a, touch(s)) #!", "call on the state"),
    "a dict replaced under del": ("del s.nodes[touch(s)] #!", "call on the state"),
    "a list with two names": ("one: list[int] = []\ntwo = one #!", "not a value"),
    "a list extended in place": ("one: list[int] = []\none += (a,) #!", "not a value"),
    "a list extended by a list": ("one: list[int] = []\none.extend(one) #!", "not a value"),
    "a list extended by bytes": ("one: list[int] = []\none.extend(data) #!", "expected"),
    "a tuple extended": ("one = (a,)\none.extend(one) #!", "local list"),
    "a list's item assigned": ("one: list[int] = []\none[0] = a #!", "assigned to"),
    "a list that grows under its loop": (
        "one: list[int] = []\nfor b in one: #!\n    one.append(b)",
        "not a value",
    ),
    "a second name for the state": ("other = s #!", "no value"),
    "a second name for the env": ("env = s.env #!", "no value"),
    "a new env": ("s.env = a #!", "assigned to"),
    "a frozen field assigned": ("s.tail.offset = a #!", "assigned to"),
    "a method that Env lacks": ("s.env.format_disk() #!", "call"),
    "a variable of one branch": ("if a > 0:\n    b = 1\na = b #!", "unbound"),
    "a variable of a loop's body": ("for _ in range(a):\n    b = 1\na = b #!", "unbound"),
    "a loop's variable afterwards": ("for b in range(a):\n    a = 1\na = b #!", "unbound"),
    "a loop over a bound variable": ("for a in range(3): #!\n    touch(s)", "already bound"),
    "a variable of two types": ("a = data #!", "one known type"),
    "a builtin that a local hides": ("b = len(data) #!\nlen = 1", "call"),
    "a builtin that a comprehension hides": ("b = tuple([len(data) for len in (a,)]) #!", "call"),
    "an int as a condition": ("if a: #!\n    return", "expected"),
    "bytes as a condition": ("b = not data #!", "expected"),
    "or between ints": ("b = a > 0 or a #!", "differ in type"),
    "a bool as a number": ("a = a + True #!", "expected"),
    "a divisor that may be zero": ("a = 1 // a #!", "positive constant"),
    "a modulus of zero": ("a = a % 0 #!", "positive constant"),
    "true division": ("a = a / 2 #!", "operator"),
    "a shift": ("a = 1 << a #!", "operator"),
    "repeated bytes": ("data = data * 2 #!", "expected"),
    "a float": ("b = 1.5 #!", "outside the subset"),
    "a string": ("b = 'text' #!", "outside the subset"),
    "a chain of comparisons": ("b = 0 < a < 2 #!", "outside the subset"),
    "identity": ("b = data is data #!", "comparison"),
    "an order on bytes": ("b = data < data #!", "expected"),
    "equal structs": ("b = s.tail == s.tail #!", "are compared"),
    "a search in bytes": ("b = data in data #!", "needs a dict"),
    "an index into bytes": ("a = data[0] #!", "subscript"),
    "a slice with a step": ("data = data[::2] #!", "subscript"),
    "a range with a step": ("for _ in range(0, a, 2): #!\n    touch(s)", "no step"),
    "a keyword argument": ("pad(data, size=a) #!", "by position"),
    "a starred argument": ("pad(data, *(a,)) #!", "outside the subset"),
    "a sort with a key": ("b = tuple(sorted(s.nodes, reverse=True)) #!", "call"),
    "an unknown builtin": ("print(a) #!", "print"),
    "replace on the state": ("replace(s, live=1) #!", "no value"),
    "a comprehension with effects": ("b = tuple([touch(s) for _ in range(a)]) #!", "comprehension"),
    "a generator": ("b = tuple(c for c in range(a)) #!", "outside the subset"),
    "an assignment in an expression": ("b = (a := 1) #!", "outside the subset"),
    "unpacking": ("a, b = 1, 2 #!", "assigned to"),
    "while": ("while a > 0: #!\n    a -= 1", "statement"),
    "continue": ("for _ in range(a):\n    continue #!", "statement"),
    "a loop's else": ("for _ in range(a): #!\n    a = 1\nelse:\n    a = 2", "statement"),
    "try": ("try: #!\n    touch(s)\nexcept Refusal:\n    return", "statement"),
    "with": ("with data: #!\n    return", "statement"),
    "assert, which -O removes": ("assert a > 0 #!", "statement"),
    "global": ("global b #!", "statement"),
    "yield": ("yield a #!", "statement"),
    "a yield that is never reached": ("return\nyield a #!", "never reached"),
    "an inner function": ("def g() -> None: #!\n    return", "statement"),
    "an inner import": ("import os #!", "statement"),
    "another exception": ("raise ValueError(a) #!", "exception"),
    "a keyword in a bug": ("raise AssertionError('no', why=touch(s)) #!", "by position"),
    "keywords in a bug": ("raise AssertionError('no', **s.usage) #!", "by position"),
    "a keyword in a refusal": ("raise Refusal(a, why=touch(s)) #!", "by position"),
    "a cause": ("raise Refusal(a) from touch(s) #!", "statement"),
    "a keyword to an encoder": (
        "data = encode_segments(s.segments, how=touch(s)) #!",
        "by position",
    ),
    "a keyword to the env": ("s.env.sync(data, how=touch(s)) #!", "by position"),
    "a keyword to a struct": ("s.tail = Tail(a, data, a, offset=a) #!", "by position"),
    "another table to an encoder": ("data = encode_segments(s.usage) #!", "expected"),
    "a tuple for a struct's bytes": ("s.tail = Tail(a, (), a) #!", "expected"),
    "replace on a number": ("a = replace(a) #!", "frozen Struct"),
    "what only the compiler refuses": ("b = replace(s.tail, offset=1, offset=2) #!", "repeated"),
}

BOX = "class Box(Struct, frozen=True):\n    "

MODULES = {
    "an import of the system": ("from os import getpid #!", "a module holds"),
    "an import of a subpackage": ("from .inner.nodes import stat #!", "a module holds"),
    "an import from above": ("from .._volume import env #!", "a module holds"),
    "an import of a module": ("import errno #!", "a module holds"),
    "an import under another name": ("from errno import EIO as EPERM #!", "keeps its name"),
    "an import of everything": ("from errno import * #!", "keeps its name"),
    "a global variable": ("count = 0 #!", "a module holds"),
    "a global bound twice": ("touch: Final = 1 #!", "bound twice"),
    "a statement run on import": ("print() #!", "a module holds"),
    "a decorator": ("@staticmethod\ndef f() -> None: #!\n    return", "a module holds"),
    "a coroutine": ("async def f() -> None: #!\n    return", "a module holds"),
    "a mutable global": (
        "TABLE: Final = {}\ndef f() -> int:\n    return len(TABLE) #!",
        "no value",
    ),
    "a constant that runs code": ("ONE: Final = globals().update(touch=pad) #!", "a constant is"),
    "a default that runs code": (
        "class Box(Struct, frozen=True):\n    a: int = print() #!",
        "a constant is",
    ),
    "an annotation that runs code": (
        "def f(a: print() or int) -> None: #!\n    return",
        "plain type",
    ),
    "a getter's name": ("def node_size(value: Node) -> int: #!\n    return 0", "reserved"),
    "a setter's name": ("def set_s_uid(a: int) -> int: #!\n    return 0", "reserved"),
    "a name of the prelude": (
        "def startswith(a: bytes, b: bytes) -> bool: #!\n    return True",
        "reserved",
    ),
    "a primitive's name": ("def weight(packed: bytes) -> int: #!\n    return 0", "reserved"),
    "a paged name": ("def paged_touch(a: int) -> int: #!\n    return 0", "reserved"),
    "a temporary's name": ("v1: Final = 1 #!", "reserved"),
    "a mutable struct": ("class Box(Struct): #!\n    a: int", "frozen"),
    "a struct with a list": ("class Box(Struct, frozen=True): #!\n    a: list[int]", "type of a"),
    "a struct with a dict": (
        "class Box(Struct, frozen=True): #!\n    a: dict[int, int]",
        "type of a",
    ),
    "a struct with a method": (
        "class Box(Struct, frozen=True):\n    def __post_init__(self): #!\n        return",
        "only fields",
    ),
    "a struct with an option": (
        "class Box(Struct, frozen=True, eq=False): #!\n    a: int",
        "option",
    ),
    "a field named env": (BOX + "env: int #!", "`env`"),
    "a field that Python acts on": (BOX + "__match_args__: bytes #!", "underscores"),
    "imports from another package": ("__package__: Final = 'besfs._monitor' #!", "underscores"),
    "imports from another directory": ("__path__: Final = ('/',) #!", "underscores"),
    "a tuple for bytes": ("HERE: Final = Place((1, 2), 0, 0) #!", "another type"),
    "a bool for an int": ("HERE: Final = Place(b'', True, 0) #!", "another type"),
    "a float for an int": ("HERE: Final = Place(b'', 4 / 2, 0) #!", "another type"),
    "a wrong keyword": ("HERE: Final = Place(offset=0, length=0, segment=()) #!", "another type"),
    "bytes for a tuple": ("PAST: Final = History(0, (), b'', b'') #!", "another type"),
    "a wrong item": ("PAST: Final = History(0, (), ((),), b'') #!", "another type"),
    "another struct": ("PAST: Final = History(0, (Tail(0, b'', 0),), (), b'') #!", "another type"),
    "a wrong field, deep down": (
        "PAST: Final = History(0, (Writer((), 0),), (), b'') #!",
        "another type",
    ),
    "a tuple as the default of bytes": (BOX + "a: bytes = () #!", "default of a"),
    "a dict as the default of bytes": (BOX + "a: bytes = {} #!", "default of a"),
    "None as the default of an int": (BOX + "a: int = None #!", "default of a"),
    "a default with a wrong field": (BOX + "a: Place = Place((), 0, 0) #!", "default of a"),
    "a subclass": ("class Box(Node): #!\n    a: int", "plain Struct"),
    "recursion": ("def f(a: int) -> int: #!\n    return f(a)", "recursion"),
    "a default": ("def f(a: int = 0) -> int: #!\n    return a", "no defaults"),
    "a missing annotation": ("def f(a) -> int: #!\n    return a", "annotated"),
    "a dict as a parameter": ("def f(a: dict[int, int]) -> None: #!\n    return", "immutable"),
    "a dict as a result": (
        "def f(s: State) -> dict[int, int]: #!\n    return s.usage",
        "immutable",
    ),
    "two states": ("def f(s: State, other: State) -> None: #!\n    return", "immutable"),
    "the state assigned": ("def f(s: State) -> None: #!\n    s = 1", "never assigned"),
    "no result on one path": (
        "def f(a: int) -> int: #!\n    if a > 0:\n        return a",
        "without a result",
    ),
}


def in_function(body):
    return "def f(s: State, a: int, data: bytes) -> None:\n" + textwrap.indent(body, "    ")


PROGRAMS = MODULES | {name: (in_function(body), why) for name, (body, why) in BODIES.items()}


@pytest.fixture
def case(tmp_path):
    """Where to write one more module of a monitor that has no calls yet."""
    for name in ("outcomes", "primitives", "state", "values"):
        shutil.copy(MONITOR / f"{name}.py", tmp_path)
    (tmp_path / "__init__.py").write_text("__all__ = []\n")
    return tmp_path / "case.py"


def test_the_preamble_is_accepted(case):
    case.write_text(PREAMBLE + in_function("touch(s)"))
    assert "Definition f " in translate(case.parent)["Case.v"]


def assert_refused(file, reason, line=None):
    with pytest.raises(OutsideSubset) as refusal:
        translate(file.parent)
    line = line or file.read_text().partition("#!")[0].count("\n") + 1
    place, _, said = str(refusal.value).partition(": ")
    assert place == f"{file}:{line}"
    assert reason in said


@pytest.mark.parametrize("name", PROGRAMS)
def test_a_refusal_has_file_line_and_reason(case, name):
    program, reason = PROGRAMS[name]
    case.write_text(PREAMBLE + program)
    assert_refused(case, reason)


@pytest.mark.parametrize(
    ("old", "new", "reason"),
    [
        ("env: Env", "env: int", "`env`"),
        ('epoch: bytes = b""', "epoch: bytes = ()", "default of epoch"),
        ("uid: int = 0", "uid: int = False", "default of uid"),
        ("nodes: dict[int, Node] = {}", "nodes: dict[int, Node] = ()", "default of nodes"),
    ],
)
def test_the_state_is_checked_too(case, old, new, reason):
    state = case.with_name("state.py")
    state.write_text(state.read_text().replace(old, f"{new} #!", 1))
    assert_refused(state, reason)


NEEDY = """\
from .needs import lacks_node, need_node
def needy(s: State, a: int) -> int:
    need_node(s, a)
    for b in range(a):
        if b in s.gone:
            need_node(s, b)
    if a > 0:
        need_node(s, 1)
        s.live = a
    return touch(s)
def caller(s: State) -> int:
    return needy(s, 1)
"""


def add_needs(case):
    text = (MONITOR / "files" / "needs.py").read_text()
    case.with_name("needs.py").write_text(text.replace("from ..", "from ."))


def test_erasing_leaves_all_but_the_needs(case):
    add_needs(case)
    case.write_text(PREAMBLE + NEEDY)
    files = translate(case.parent)
    assert files["PagedCase.v"].count("need_node") == 3
    assert "(paged_needy 1)" in files["PagedCase.v"]
    assert "paged_touch" not in files["PagedCase.v"]
    lines = [
        line for line in NEEDY.splitlines(True) if "need_node" not in line and " b " not in line
    ]
    case.write_text(PREAMBLE + "".join(lines))
    assert translate(case.parent)["Case.v"] == files["Case.v"]


def test_a_need_whose_value_is_used_is_refused(case):
    add_needs(case)
    case.write_text(PREAMBLE + NEEDY + in_function("b = lacks_node(s, a) #!"))
    assert_refused(case, "a statement of its own")


def test_a_constant_of_the_primitives_is_checked_too(case):
    with case.with_name("primitives.py").open("a") as primitives:
        primitives.write("HERE = Place((), 0, 0)\n")
    case.write_text("from .primitives import HERE #!\n")
    assert_refused(case, "another type")


@pytest.mark.parametrize("module", ["case", "primitives", "__init__"])
@pytest.mark.parametrize(
    ("source", "line", "reason"),
    [
        (b"# coding: utf-7\n# +AAo-print()\n", 1, "coding line"),
        (b"#!/bin/python\n\f # vim: fileencoding=unicode_escape\n", 2, "coding line"),
        (b"\r# -*- coding: latin-1 -*-\r", 2, "coding line"),
        (b"\xef\xbb\xbf# coding: utf-8\n", 1, "coding line"),
        (b"\n\n'\xe9'\n", 3, "utf-8"),
        (b"# \0\n", 1, "null"),
    ],
)
def test_the_source_is_plain_utf8(case, module, source, line, reason):
    case.with_stem(module).write_bytes(source)
    assert_refused(case.with_stem(module), reason, line)


@pytest.mark.parametrize("module", ["values", "primitives", "__init__"])
@pytest.mark.parametrize("rival", ["/__init__.py", EXTENSION_SUFFIXES[0]])
def test_a_file_that_python_would_pass_over_is_refused(case, module, rival):
    other = case.parent / (module + rival)
    other.parent.mkdir(exist_ok=True)
    other.touch()
    assert_refused(case.with_stem(module), str(other), 1)


def test_bytecode_of_another_source_is_refused(case):
    case.write_text(PREAMBLE)
    py_compile.compile(case, invalidation_mode=py_compile.PycInvalidationMode.UNCHECKED_HASH)
    assert "Case.v" in translate(case.parent)
    case.write_text(PREAMBLE.replace("return 0", "return 1"))
    assert_refused(case, "bytecode", 1)


def test_the_command_fails_on_a_refusal_and_writes_nothing(case):
    case.write_text("import os\n")
    output = case.parent / "Generated"
    command = [sys.executable, "-B", "-m", "translator", case.parent, output]
    ended = subprocess.run(command, cwd=PROOF, capture_output=True, text=True)
    assert ended.returncode == 1
    assert ended.stderr.startswith(f"{case}:1: ")
    assert not output.exists()


@pytest.mark.parametrize(
    ("name", "source", "reason"),
    [
        ("__init__", "print()", "only a docstring"),
        ("values", "", "another module has this name"),
        ("inner", "from ...outside import x", "a module holds"),
        ("inner", "from .unchecked.deeper import x", "a module holds"),
        ("inner", "from .. import values", "a module holds"),
    ],
)
def test_a_room_hides_nothing(case, name, source, reason):
    room = case.with_name("files")
    (room / "unchecked").mkdir(parents=True)
    for file in "__init__.py", "unchecked/deeper.py":
        (room / file).touch()
    (room / f"{name}.py").write_text(source)
    with pytest.raises(OutsideSubset, match=f"{name}.py:1: .*{reason}"):
        translate(case.parent)
