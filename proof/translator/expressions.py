"""Expressions. Whatever reads the state, calls or can fail becomes a step, in Python's order.

Dicts and lists can change, so they are never values: `value` refuses them, and only the
operations that look into one without keeping it call `term`. So nothing has two names.
"""

import ast
from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass, field
from types import GenericAlias, NoneType
from typing import Any, NamedTuple, get_args, get_type_hints

from msgspec.structs import replace

from . import gallina as g
from .gallina import Type, apply, origin
from .source import Module, home_of

ARITHMETIC: dict[type, str] = {ast.Add: "Z.add", ast.Sub: "Z.sub", ast.Mult: "Z.mul"}
BITWISE: dict[type, str] = {ast.BitAnd: "Z.land", ast.BitOr: "Z.lor"}
DIVISION: dict[type, str] = {ast.FloorDiv: "Z.div", ast.Mod: "Z.modulo"}
OPERATORS = ARITHMETIC | BITWISE | DIVISION
ORDERS: dict[type, str] = {ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">="}
TOTAL_PRIMITIVES = ("decode_number", "pad", "split_path", "weight", "words_of")


class Term(NamedTuple):
    code: str
    kind: Type


@dataclass
class Expressions:
    module: Module
    state: Type
    callee: Callable[[Any, ast.AST], tuple[str, bool]]  # its name in Gallina, and whether pure
    locals: set[str]
    has_state: bool
    scope: dict[str, Type] = field(default_factory=dict)
    steps: list[str] = field(default_factory=list)
    temporaries: int = 0
    calls_env: bool = False

    def step(self, action: str, kind: Type) -> Term:
        self.temporaries += 1
        self.steps.append(f"let! v{self.temporaries} := {action} in")
        return Term(f"v{self.temporaries}", kind)

    def apart(self, node: ast.expr) -> tuple[list[str], Term]:
        """An expression that may not be evaluated, with its steps kept out of the way."""
        outer, self.steps = self.steps, []
        term = self.value(node)
        inner, self.steps = self.steps, outer
        return inner, term

    def value(self, node: ast.expr) -> Term:
        term = self.term(node)
        if origin(term.kind) in (dict, list):
            self.module.refuse(node, "a dict or a list is not a value")
        return term

    def typed(self, node: ast.expr, expected: Type) -> str:
        term = self.value(node)
        if not g.fits(term.kind, expected):
            self.module.refuse(node, f"expected {expected}, found {term.kind}")
        return term.code

    def require_no_call(self, node: ast.AST) -> None:
        """For operands evaluated while a dict is held, which therefore must not change it."""
        for call in ast.walk(node):
            if isinstance(call, ast.Call) and (
                ast.unparse(call.func).startswith("s.env.") or "s" in map(ast.unparse, call.args)
            ):
                self.module.refuse(call, "a call on the state inside a dict operation")

    def key(self, node: ast.expr, table: Term) -> str:
        if origin(table.kind) is not dict:
            self.module.refuse(node, "this needs a dict")
        self.require_no_call(node)
        kind = get_args(table.kind)[0]
        if isinstance(node, ast.Tuple) and len(node.elts) == len(get_args(kind)) == 2:
            return f"({', '.join(map(self.typed, node.elts, get_args(kind)))})"
        return self.typed(node, kind)

    def sequence(self, node: ast.expr) -> Term:
        """A tuple or a list, as the tuple of what it holds now."""
        term = self.term(node)
        if not g.is_tuple(term.kind) and origin(term.kind) is not list:
            self.module.refuse(node, "this needs a tuple or a list")
        return Term(term.code, g.tuple_of(get_args(term.kind)[0]))

    def iterable(self, node: ast.expr) -> Term:
        match node:
            case ast.Call(ast.Name("range"), bounds, []) if self.is_builtin("range"):
                if len(bounds) not in (1, 2):
                    self.module.refuse(node, "a range has no step")
                codes = ["0", *(self.typed(bound, int) for bound in bounds)]
                return Term(apply("range", *codes[-2:]), g.tuple_of(int))
            case ast.Name():
                self.value(node)  # a list could grow under the loop
        return self.sequence(node)

    def is_builtin(self, name: str) -> bool:
        return not (name in self.locals or name in self.scope or name in self.module.names)

    def term(self, node: ast.expr) -> Term:
        match node:
            case ast.Constant(bool() | int() | bytes() as constant):
                return Term(g.literal(constant), type(constant))
            case ast.Name(name) if name in self.scope:
                return Term(g.local(name), self.scope[name])
            case ast.Name(name):
                kind = type(self.module.names.get(name))
                if name in self.locals or not (kind in (int, bytes) or g.is_struct(kind)):
                    self.module.refuse(node, f"{name} is no value here, or may be unbound")
                return Term(name, kind)
            case ast.Attribute(ast.Name("s"), name) if self.has_state:
                if name not in g.fields(self.state):
                    self.module.refuse(node, f"s.{name} is no value")
                return self.step(f"gets {g.getter(self.state, name)}", g.fields(self.state)[name])
            case ast.Attribute(owner, name):
                code, kind = self.value(owner)
                if g.is_struct(kind) and name in g.fields(kind):
                    return Term(apply(g.getter(kind, name), code), g.fields(kind)[name])
            case ast.Tuple([]):
                return Term("[]", g.EMPTY_TUPLE)
            case ast.Tuple([first, *others]):
                code, kind = self.value(first)
                codes = [code, *(self.typed(other, kind) for other in others)]
                return Term(f"[{'; '.join(codes)}]", g.tuple_of(kind))
            case ast.UnaryOp(ast.Not(), operand):
                return Term(apply("negb", self.typed(operand, bool)), bool)
            case ast.UnaryOp(ast.USub() | ast.Invert() as sign, operand):
                function = "Z.opp" if isinstance(sign, ast.USub) else "Z.lnot"
                return Term(apply(function, self.typed(operand, int)), int)
            case ast.BinOp():
                return self.binary(node)
            case ast.BoolOp():
                return self.connective(node)
            case ast.Compare(left, [operator], [right]):
                return Term(self.comparison(left, operator, right), bool)
            case ast.IfExp(test, body, orelse):
                return self.choice(node, self.typed(test, bool), *map(self.apart, (body, orelse)))
            case ast.Subscript():
                return self.subscript(node)
            case ast.ListComp(_, [ast.comprehension(ast.Name(name), _, _, 0)]) if name != "s":
                return self.comprehension(node, name)
            case ast.Call():
                return self.call(node)
        self.module.refuse(node, f"`{ast.unparse(node)}` is outside the subset")

    def binary(self, node: ast.BinOp) -> Term:
        code, kind = self.value(node.left)
        right = self.typed(node.right, kind)
        if isinstance(node.op, ast.Add) and (kind is bytes or g.is_tuple(kind)):
            return Term(f"({code} ++ {right})", kind)
        if kind is not int or type(node.op) not in OPERATORS:
            self.module.refuse(node, "this operator is outside the subset")
        if type(node.op) in DIVISION and not self.is_positive_constant(node.right):
            self.module.refuse(node, "a divisor is a positive constant")
        return Term(apply(OPERATORS[type(node.op)], code, right), int)

    def is_positive_constant(self, node: ast.expr) -> bool:
        match node:
            case ast.Constant(int(number)):
                return number > 0
            case ast.Name(name) if name not in self.scope:
                return bool(self.module.names[name] > 0)
            case ast.BinOp(left, ast.Mult(), right):
                return self.is_positive_constant(left) and self.is_positive_constant(right)
        return False

    def comparison(self, left: ast.expr, operator: ast.cmpop, right: ast.expr) -> str:
        if type(operator) in ORDERS:
            code, kind = self.value(left)
            if kind is bytes and isinstance(operator, ast.Gt):
                return apply("negb", apply("at_most", code, self.typed(right, bytes)))
            if kind is not int:
                self.module.refuse(left, f"expected {int}, found {kind}")
            sides = code, self.typed(right, int)
            return f"(bool_decide ({sides[0]} {ORDERS[type(operator)]} {sides[1]}))"
        if isinstance(operator, ast.Eq | ast.NotEq):
            code, kind = self.value(left)
            if kind not in (int, bool, bytes):
                self.module.refuse(left, "only int, bool and bytes are compared")
            test = f"(bool_decide ({code} = {self.typed(right, kind)}))"
        elif isinstance(operator, ast.In | ast.NotIn):
            code, kind = self.value(left)
            table = self.term(right)
            if origin(table.kind) is not dict or get_args(table.kind)[0] != kind:
                self.module.refuse(right, "`in` needs a dict with such keys")
            test = f"(has ({table.code} !! {code}))"
        else:
            self.module.refuse(left, "this comparison is outside the subset")
        return apply("negb", test) if isinstance(operator, ast.NotEq | ast.NotIn) else test

    def choice(self, node: ast.expr, test: str, *arms: tuple[list[str], Term]) -> Term:
        (_, yes), (_, no) = arms
        if yes.kind != no.kind:
            self.module.refuse(node, "the two sides differ in type")
        if self.hoist([step for steps, _ in arms for step in steps]):
            return Term(f"(if {test} then {yes.code} else {no.code})", yes.kind)
        blocks = [" ".join([*steps, f"ret {term.code}"]) for steps, term in arms]
        return self.step(f"(if {test} then {blocks[0]} else {blocks[1]})", yes.kind)

    def hoist(self, steps: list[str]) -> bool:
        """Reading a field cannot fail or change anything, so it may as well happen early."""
        harmless = all(step.split()[3] == "gets" for step in steps)
        if harmless:
            self.steps += steps
        return harmless

    def connective(self, node: ast.BoolOp) -> Term:
        is_and = isinstance(node.op, ast.And)
        code = self.typed(node.values[0], bool)
        for operand in node.values[1:]:
            steps, term = self.apart(operand)
            if term.kind is bool and self.hoist(steps):
                code = f"({code} {'&&' if is_and else '||'} {term.code})"
            elif is_and:
                code = self.choice(node, code, (steps, term), ([], Term("false", bool))).code
            else:
                code = self.choice(node, code, ([], Term("true", bool)), (steps, term)).code
        return Term(code, bool)

    def subscript(self, node: ast.Subscript) -> Term:
        code, kind = whole = self.term(node.value)
        if origin(kind) is dict:
            return self.step(f"must ({code} !! {self.key(node.slice, whole)})", get_args(kind)[1])
        match node.slice:
            case ast.Slice(start, stop, None) if kind is bytes or g.is_tuple(kind):
                bounds = [self.typed(bound, int) for bound in (start, stop) if bound]
                function = "slice" if start and stop else "slice_from" if start else "slice_to"
                return Term(apply(function, code, *bounds) if bounds else code, kind)
            case position if g.is_tuple(kind) or origin(kind) is list:
                item = apply("item", code, self.typed(position, int))
                return self.step(f"must {item}", get_args(kind)[0])
        self.module.refuse(node, "this subscript is outside the subset")

    def comprehension(self, node: ast.ListComp, name: str) -> Term:
        code, kind = self.iterable(node.generators[0].iter)
        outer, count = self.scope, len(self.steps)
        self.scope = outer | {name: get_args(kind)[0]}
        binder = f"fun {g.local(name)} =>"
        for test in node.generators[0].ifs:
            code = f"(List.filter ({binder} {self.typed(test, bool)}) {code})"
        element = self.value(node.elt)
        self.scope = outer
        if len(self.steps) != count:
            self.module.refuse(node, "a comprehension may not read the state, index or fail")
        return Term(f"(({binder} {element.code}) <$> {code})", GenericAlias(list, element.kind))

    def require_no_keywords(self, node: ast.Call) -> None:
        if node.keywords:
            self.module.refuse(node, "a call gives every argument, by position")

    def arguments(self, node: ast.Call, given: list[ast.expr], kinds: list[Type]) -> list[str]:
        self.require_no_keywords(node)
        if len(given) != len(kinds):
            self.module.refuse(node, "a call gives every argument, by position")
        return list(map(self.typed, given, kinds))

    def call(self, node: ast.Call) -> Term:
        match node.func:
            case ast.Name(name) if self.is_builtin(name) and not node.keywords:
                return self.builtin(node, name)
            case ast.Name(name) if name not in self.locals and name not in self.scope:
                return self.named_call(node, self.module.names.get(name))
            case ast.Attribute(ast.Attribute(ast.Name("s"), "env"), name) if self.has_state:
                if name in vars(get_type_hints(self.state)["env"]):
                    self.calls_env = True
                    method = getattr(get_type_hints(self.state)["env"], name)
                    *kinds, result = get_type_hints(method).values()
                    codes = self.arguments(node, node.args, kinds)
                    return self.step(apply(f"env_{name}", *codes), result)
            case ast.Attribute(owner, name) if not node.keywords:
                return self.method(node, self.term(owner), name)
        self.module.refuse(node, "this call is outside the subset")

    def builtin(self, node: ast.Call, name: str) -> Term:
        match name, node.args:
            case (("min" | "max"), [left, right]):
                return Term(apply(f"Z.{name}", self.typed(left, int), self.typed(right, int)), int)
            case "tuple", [argument]:
                return self.sequence(argument)
            case "sorted", [ast.ListComp(ast.Name(kept), [ast.comprehension(ast.Name(bound))])] if (
                kept == bound
            ):  # The tests are pure, so choosing and then sorting is sorting and then choosing.
                chosen: Any = deepcopy(node.args[0])
                inner = chosen.generators[0]
                inner.iter = ast.copy_location(ast.Call(node.func, [inner.iter], []), node)
                return self.term(chosen)
            case (("len" | "sorted"), [argument]):
                code, kind = self.term(argument)
                is_dict = origin(kind) is dict
                if name == "len" and (is_dict or kind is bytes or origin(kind)):
                    return Term(apply("key_count" if is_dict else "len", code), int)
                if name == "sorted" and (is_dict or kind == g.tuple_of(int)):
                    code = apply("sorted_keys" if is_dict else "sorted", code)
                    return Term(code, GenericAlias(list, (get_args(kind)[0],)))
        self.module.refuse(node, f"this use of {name} is outside the subset")

    def method(self, node: ast.Call, owner: Term, name: str) -> Term:
        match name, node.args:
            case "get", [key, fallback]:
                found = f"({owner.code} !! {self.key(key, owner)})"
                self.require_no_call(fallback)
                kind = get_args(owner.kind)[1]
                return Term(f"(default {self.typed(fallback, kind)} {found})", kind)
            case (("startswith" | "endswith"), [part]) if owner.kind is bytes:
                return Term(apply(name, owner.code, self.typed(part, bytes)), bool)
            case "join", [parts] if owner.kind is bytes:
                code, kind = self.sequence(parts)
                if kind == g.tuple_of(bytes):
                    return Term(apply("join", owner.code, code), bytes)
        self.module.refuse(node, f"this use of .{name} is outside the subset")

    def named_call(self, node: ast.Call, callee: Any) -> Term:
        if callee is replace and len(node.args) == 1:
            code, kind = self.value(node.args[0])
            if not g.is_struct(kind):
                self.module.refuse(node, "replace names fields of a frozen Struct")
            for change in node.keywords:
                if change.arg not in g.fields(kind):
                    self.module.refuse(node, "replace names fields of a frozen Struct")
                new = self.typed(change.value, g.fields(kind)[change.arg])
                code = apply(g.setter(kind, change.arg), new, code)
            return Term(code, kind)
        if home_of(callee) and g.is_struct(callee):
            codes = self.arguments(node, node.args, list(g.fields(callee).values()))
            return Term(apply(f"mk{callee.__name__}", *codes), callee)
        if not home_of(callee) or isinstance(callee, type):
            self.module.refuse(node, "this call is outside the subset")
        if home_of(callee) == "primitives":
            return self.primitive(node, callee)
        name, pure = self.callee(callee, node)
        *kinds, result = get_type_hints(callee).values()
        given = node.args
        if kinds[:1] == [self.state]:
            if not self.has_state or not given or ast.unparse(given[0]) != "s":
                self.module.refuse(node, "the state is passed as `s`")
            given, kinds = given[1:], kinds[1:]
        code = apply(name, *self.arguments(node, given, kinds))
        return Term(code, result) if pure else self.step(code, result or NoneType)

    def primitive(self, node: ast.Call, callee: Any) -> Term:
        name: str = callee.__name__
        *kinds, result = get_type_hints(callee).values()
        if name.startswith("encode_") and g.is_table(kinds[0]) and len(node.args) == 1:
            self.require_no_keywords(node)
            lent = self.term(node.args[0])  # an encoder keeps nothing
            if lent.kind != kinds[0]:
                self.module.refuse(node, f"expected {kinds[0]}, found {lent.kind}")
            codes = [lent.code]
        else:
            codes = self.arguments(node, node.args, kinds)
        if not g.is_value(result) and not name.startswith("decode_"):
            self.module.refuse(node, "only a decoder gives a dict")
        code = apply(name, *codes)
        if name in TOTAL_PRIMITIVES:
            return Term(code, result)
        return self.step(f"{'encoded' if name.startswith('encode_') else 'must'} {code}", result)
