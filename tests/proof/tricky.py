"""Programs in the subset that a careless translator would get wrong.

This file is copied into the monitor to be translated. Each `case_` takes two integers.
"""

from msgspec.structs import replace

from .outcomes import Refusal
from .state import State
from .values import NO_TAIL, PAGE, Tail


def bump(s: State, digit: int) -> int:
    s.live = s.live * 10 + digit
    return s.live


def odd_bump(s: State, digit: int) -> bool:
    return bump(s, digit) % 2 == 1


def case_operands_run_left_to_right(s: State, a: int, b: int) -> int:
    return s.live + bump(s, a) * 100 - s.live + min(bump(s, b), s.live)


def case_augmented_assignment_reads_first(s: State, a: int, b: int) -> None:
    s.live += bump(s, a)
    s.live -= bump(s, b)


def case_the_value_comes_before_its_dict(s: State, a: int, b: int) -> None:
    s.usage[s.live] = note_usage(s, a) + bump(s, b)


def note_usage(s: State, a: int) -> int:
    s.usage[100] = a
    return a


def case_keywords_run_in_written_order(s: State, a: int, b: int) -> Tail:
    return replace(NO_TAIL, offset=bump(s, a), number=bump(s, b))


def case_connectives_stop_early(s: State, a: int, b: int) -> bool:
    return odd_bump(s, a) and s.live > 0 and odd_bump(s, b) or s.live < 0 or odd_bump(s, 7)


def case_a_guard_protects_a_lookup(s: State, a: int, b: int) -> bool:
    s.usage[a] = 1
    return b in s.usage and s.usage[b] == 1


def case_only_one_arm_runs(s: State, a: int, b: int) -> int:
    return bump(s, 1) if a < b else s.live if a == b else s.usage[a]


def case_raising_undoes_nothing(s: State, a: int, b: int) -> None:
    s.uid = a
    if a > b:
        raise Refusal(bump(s, b))
    s.gid = b


def case_missing_keys_fail(s: State, a: int, b: int) -> None:
    s.maps[0] = {}
    s.maps[a][1] = b"x"
    del s.maps[0][b]


def case_inner_dicts_stay_apart(s: State, a: int, b: int) -> int:
    s.maps[a] = {}
    s.maps[b] = {}
    s.maps[a][1] = b"x"
    s.maps[b][2] = b"y"
    return len(s.maps[a]) * 10 + len(s.maps)


def case_a_default_is_always_evaluated(s: State, a: int, b: int) -> int:
    s.usage[a] = 5
    return s.usage.get(a, s.usage[b])


def case_sorted_is_a_snapshot(s: State, a: int, b: int) -> int:
    s.usage[a] = 1
    s.usage[b] = 2
    for number in sorted(s.usage):
        s.usage[number + 1] = bump(s, number)
        del s.usage[number]
    return s.live


def case_keys_are_chosen_and_sorted(s: State, a: int, b: int) -> int:
    s.usage[7] = 1
    s.usage[a] = 2
    s.usage[b] = 3
    digits = 0
    for number in sorted([key for key in s.usage if key != b if key > 0]):
        digits = 10 * digits + number
    return digits


def case_pairs_sort_by_halves(s: State, a: int, b: int) -> bytes:
    s.changed_entries[(a, b"b")] = 1
    s.changed_entries[(b, b"ab")] = 2
    s.changed_entries[(b, b"a")] = 3
    names = b""
    for number, name in sorted(s.changed_entries):
        names += name + b"/"
        bump(s, number)
    return names


def case_a_range_is_fixed_at_the_start(s: State, a: int, b: int) -> int:
    for position in range(a, b):
        b += 1
        if position > 0:
            position = position * 2
        bump(s, position)
    return b


def case_break_leaves_the_inner_loop(s: State, a: int, b: int) -> int:
    total = 0
    for outer in range(4):
        for inner in range(4):
            total += 1
            if inner == a:
                break
            if outer * inner == b + 4:
                return -total
            total += 10
        if outer == b:
            break
        total += 100
    return total


def case_branches_hand_on_their_variables(s: State, a: int, b: int) -> tuple[int, ...]:
    kept = 1
    if a < 0:
        new = a
        a = b
    elif b < 0:
        kept = 2
        new = b
    else:
        b = a
        new = 9
    return (a, b, kept, new)


def case_a_tuple_is_a_copy(s: State, a: int, b: int) -> tuple[int, ...]:
    items: list[int] = []
    items.append(a)
    before = tuple(items)
    for item in tuple(items):
        items.append(item + b)
    return before + tuple(items)


def case_extending_copies_the_items(s: State, a: int, b: int) -> tuple[int, ...]:
    items: list[int] = []
    items.extend(())
    for item in range(a):
        if item != b:
            items.extend((item, bump(s, item)) + tuple(items)[:2])
    return tuple(items)


def case_bytes_compare_as_in_a_dictionary(s: State, a: int, b: int) -> tuple[bool, ...]:
    return (b"ab\xff\0a"[:a] > b"ab\xff\0a"[:b], b"ab\xff\0a"[a:] > b"ab\xff\0a"[b:])


def case_a_comprehension_has_its_own_variable(s: State, a: int, b: int) -> tuple[int, ...]:
    return tuple([a * b for a in range(a, 4) if a != b if a != 0]) + (a,)


def case_a_local_hides_a_constant(s: State, a: int, b: int) -> int:
    NO_TAIL = a + PAGE
    return NO_TAIL


def case_locals_may_have_the_names_of_coq(s: State, a: int, b: int) -> int:
    v1 = a
    fun = s.live
    for key in range(3):
        r = key + v1
        if r == b:
            return r + fun
    ret = s.uid + v1
    return ret


def case_arithmetic_on_negative_numbers(s: State, a: int, b: int) -> tuple[int, ...]:
    return (a // 2, a % 3, -a // PAGE, a & b, a | b, ~a, a & ~b, a - b - 1, -(a * b), max(a, b))


def case_slices_clamp(s: State, a: int, b: int) -> tuple[bytes, ...]:
    return (b"abcd"[a:b], b"abcd"[a:], b"abcd"[:b], b"abcd"[:], b"abcd"[0:0])


def case_an_index_can_be_too_large(s: State, a: int, b: int) -> int:
    return (7, 8, 9)[max(a, 0)]
