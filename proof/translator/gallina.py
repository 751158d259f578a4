"""How Python's types, values and names are written in Gallina."""

import re
from types import GenericAlias, NoneType
from typing import Any, get_args, get_origin, get_type_hints

from msgspec import Struct

Type = Any  # an annotation, as `typing.get_type_hints` gives it
SCALARS: dict[Type, str] = {int: "Z", bool: "bool", bytes: "bytes", NoneType: "unit"}
RESERVED = re.compile(
    r"(env|encode|decode|after|Call|Value)_.*|mk[A-Z].*|v\d+"
    r"|anchored_root|pack|unpack|pad|weight|split_path"
    r"|len|has|key_count|range|item|slice|slice_to|slice_from|startswith|endswith|join|sorted"
    r"|sorted_keys|at_most|default|delete|negb|bool_decide|true|false|tt|inl|inr|Z|bool|bytes|unit|list"
    r"|gmap|M|ret|bind|gets|modify|must|encoded|loop|search|Next|Break|Return|Bug|Call|Value|List"
    r"|r|key|exit|call|value|old|new|platform|perform|blank_state|unchanged"
)


def origin(kind: Type) -> Type:
    """`dict` for `dict[int, bytes]`, and so on."""
    return get_origin(kind)


def tuple_of(element: Type) -> Type:
    return GenericAlias(tuple, (element, ...))


EMPTY_TUPLE = tuple_of(object)


def is_struct(kind: Type) -> bool:
    return isinstance(kind, type) and issubclass(kind, Struct) and kind.__name__ != "State"


def is_tuple(kind: Type) -> bool:
    """Whether `kind` is a tuple of any length. Pairs occur only as keys."""
    return origin(kind) is tuple and get_args(kind)[1:] == (...,)


def is_value(kind: Type) -> bool:
    """Whether nothing of this type can change, so that sharing it never matters."""
    return kind in SCALARS or is_struct(kind) or is_tuple(kind) and is_value(get_args(kind)[0])


def is_table(kind: Type) -> bool:
    if origin(kind) is not dict:
        return False
    key, value = get_args(kind)
    parts = get_args(key) if origin(key) is tuple and len(get_args(key)) == 2 else (key,)
    return all(part in (int, bytes) for part in parts) and (is_value(value) or is_table(value))


def fits(actual: Type, expected: Type) -> bool:
    return bool(actual == expected or actual == EMPTY_TUPLE and is_tuple(expected))


def has_type(value: Any, kind: Type) -> bool:
    """Exactly, and all through. msgspec checks nothing, and `()` and `b""` are one in Gallina."""
    if is_tuple(kind):
        return type(value) is tuple and all(has_type(item, get_args(kind)[0]) for item in value)
    parts = fields(kind) if is_struct(kind) else {}
    return type(value) is kind and all(has_type(getattr(value, f), k) for f, k in parts.items())


def type_name(kind: Type) -> str:
    if kind in SCALARS:
        return SCALARS[kind]
    if is_struct(kind):
        return str(kind.__name__)
    arguments = get_args(kind)
    if is_tuple(kind) or origin(kind) is list:
        return f"(list {type_name(arguments[0])})"
    first, second = map(type_name, arguments)
    return f"(gmap {first} {second})" if origin(kind) is dict else f"({first} * {second})"


def fields(struct: Type) -> dict[str, Type]:
    """All but the state's `env`, which is the platform in Gallina."""
    hints = get_type_hints(struct)
    return {name: kind for name, kind in hints.items() if name != "env" or is_struct(struct)}


def getter(struct: Type, field: str) -> str:
    prefix = re.sub("(?<=.)([A-Z])", r"_\1", struct.__name__).lower()
    return f"{'s' if prefix == 'state' else prefix}_{field}"


def setter(struct: Type, field: str) -> str:
    return f"set_{getter(struct, field)}"


def local(name: str) -> str:
    """The prime keeps a Python variable apart from every name that Coq or the prelude has."""
    return f"{name}'"


def apply(function: str, *arguments: str) -> str:
    return f"({' '.join([function, *arguments])})" if arguments else function


def literal(value: Any) -> str:
    if type(value) is bool:
        return str(value).lower()
    if type(value) is int:
        return str(value) if value >= 0 else f"({value})"
    if type(value) in (bytes, tuple):
        return f"[{'; '.join(map(literal, value))}]"
    if is_struct(type(value)):
        parts = [literal(getattr(value, field)) for field in fields(type(value))]
        return apply(f"mk{type(value).__name__}", *parts)
    raise TypeError(f"no Gallina for {value!r}")
