"""Python's values as Coq terms, and Coq's values as the numbers that `toy.emit` gives."""

from itertools import groupby

from msgspec import Struct

from besfs._monitor import values
from besfs._monitor.state import State
from proof.translator.gallina import fields, getter
from tests.proof.toy import Answer

_SHOW = """
Definition repeats (runs : list int) : bytes :=
  runs ≫= λ run, replicate (Z.to_nat (Uint63.to_Z (run >> 8))) (Uint63.to_Z (run land 255)).
Class Show (A : Type) := show : A → list Z.
#[local] Instance show_number : Show Z := λ number, [number].
#[local] Instance show_bool : Show bool := λ flag, [if flag then 1 else 0].
#[local] Instance show_unit : Show unit := λ _, [].
#[local] Instance show_pair `{Show A, Show B} : Show (A * B) := λ pair, show pair.1 ++ show pair.2.
#[local] Instance show_list `{Show A} : Show (list A) := λ items, len items :: items ≫= show.
#[local] Instance show_table `{Countable K, Ordered K, Show K, Show V} : Show (gmap K V) :=
  λ table, show (sorted_items table).
#[local] Instance show_exception : Show Exception := λ exception,
  match exception with
  | Refusal errno => [0; errno] | NoRoom => [1] | Alarm subject id => 2 :: show (subject, id)
  | Halted why => [3; why] | HostFailure => [4] | Bug => [5] | Overflow => [6]
  | Miss a b c d => 7 :: show (a, b, c, d)
  end.
#[local] Instance show_result `{Show A} : Show (Result A) := λ result,
  match result with Ok value => 0 :: show value | Raise exception => 1 :: show exception end.
#[local] Instance show_option `{Show A} : Show (option A) := λ found,
  show (from_option Ok (Raise Bug) found).
#[local] Instance show_request : Show Request := λ request,
  match request with
  | Append a b c => 0 :: show (a, b, c) | Read a b c => 1 :: show (a, b, c)
  | Finish a => 2 :: show a | Sync a => 3 :: show a | Remove a => 4 :: show a
  | ReadAnchor => [5] | SwapAnchor a b => 6 :: show (a, b)
  | MapMemory a => [7; a] | UnmapMemory a b => [8; a; b] | Deliver a => 9 :: show a
  | GoOn => [10]
  end.
#[local] Instance show_event : Show Event := λ event,
  match event with
  | Drawn a => 0 :: show a | Sealed a b c d => 1 :: show (a, b, c, d)
  | Accepted a b c d => 2 :: show (a, b, c, d) | Asked request _ => 3 :: show request
  | Restart => [4]
  end.
Definition digest (numbers : list Z) : int :=
  foldl (λ sum number, (sum * 1000003 + Uint63.of_Z number)%uint63) 1%uint63 numbers.
"""


def _show_struct(kind):
    parts = " ++ ".join(f"show ({getter(kind, name)} value)" for name in fields(kind))
    name = kind.__name__
    return f"#[local] Instance show_{name} : Show {name} := λ value, {parts}.\n"


_STRUCTS = [kind for kind in vars(values).values() if kind in Struct.__subclasses__()]
SHOW = _SHOW + "".join(map(_show_struct, [*_STRUCTS, State]))


def digest(numbers):
    total = 1
    for number in numbers:
        total = (total * 1000003 + number) & 0x7FFF_FFFF_FFFF_FFFF
    return total


def term(value):
    """Written apart from the translator's `literal`, so that a mistake there would show."""
    if isinstance(value, bool):
        return "true" if value else "false"
    if isinstance(value, int):
        return f"({value})"
    if isinstance(value, bytes) and len(value) > 8:
        runs = [str(len(list(run)) * 256 + number) for number, run in groupby(value)]
        return f"(repeats [{'; '.join(runs)}]%uint63)"
    if isinstance(value, bytes):
        return f"([{'; '.join(map(str, value))}] : bytes)"
    if isinstance(value, Answer):
        return f"(Some {applied('mkAnswer', *value)})"
    if value is None:
        return "None"
    if isinstance(value, Struct):
        parts = [getattr(value, name) for name in value.__struct_fields__]
        return applied(f"mk{type(value).__name__}", *parts)
    return f"[{'; '.join(map(term, value))}]"


def applied(function, *arguments):
    return f"({' '.join([function, *map(term, arguments)])})"
