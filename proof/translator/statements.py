"""Statements. A block becomes one action, which ends by handing on the variables it assigned."""

import ast
import textwrap
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from types import NoneType
from typing import get_args

from . import gallina as g
from .expressions import Expressions, Term
from .gallina import Type, apply, origin
from .source import home_of, is_docstring

Ending = Callable[[], str]
EXCEPTIONS: dict[str, list[Type]] = {
    "Refusal": [int],
    "NoRoom": [],
    "Alarm": [int, bytes],
    "Halted": [int],
}


def assigned(nodes: Sequence[ast.AST]) -> list[str]:
    """The variables that these statements may bind or append to, in order of first mention."""
    names: list[str] = []
    for node in nodes:
        match node:
            case ast.Name(name, ast.Store()) | ast.Attribute(ast.Name(name), "append"):
                names.append(name)
            case ast.ListComp():
                pass
            case _:
                names += assigned(list(ast.iter_child_nodes(node)))
    return list(dict.fromkeys(names))


def falls_through(block: list[ast.stmt]) -> bool:
    match block[-1:]:
        case [ast.Return() | ast.Raise() | ast.Break()]:
            return False
        case [ast.If(_, body, orelse)]:
            return falls_through(body) or falls_through(orelse)
    return True


def jumps(node: ast.AST) -> bool:
    return any(isinstance(inner, ast.Return | ast.Break) for inner in ast.walk(node))


def always_assigned(block: list[ast.stmt]) -> set[str]:
    names: set[str] = set()
    for node in block:
        if isinstance(node, ast.If):
            names |= always_assigned(node.body) & always_assigned(node.orelse)
        elif isinstance(node, ast.Assign | ast.AnnAssign):
            names.update(assigned([node]))
    return names


def bundle(names: list[str]) -> str:
    codes = list(map(g.local, names))
    return "tt" if not codes else codes[0] if len(codes) == 1 else f"({', '.join(codes)})"


def pattern(names: list[str]) -> str:
    return bundle(names) if names else "_"


def binder(names: list[str]) -> str:
    return f"'{bundle(names)}" if len(names) > 1 else pattern(names)


def indent(code: str) -> str:
    return textwrap.indent(code, "  ")


@dataclass
class Statements(Expressions):
    result: Type = NoneType
    loops: list[list[str]] = field(default_factory=list)  # what each enclosing loop carries
    declared: dict[str, Type] = field(default_factory=dict)  # a variable has one type
    writes: set[str] = field(default_factory=set)

    def flush(self, last: str) -> str:
        lines, self.steps = [*self.steps, last], []
        return "\n".join(lines)

    def returning(self, code: str) -> str:
        return f"ret (Return {code})" if self.loops else f"ret {code}"

    def nested(self, block: list[ast.stmt], ending: Ending, **bound: Type) -> str:
        outer = self.scope, self.steps
        self.scope, self.steps = self.scope | bound, []
        code = self.block(block, ending)
        self.scope, self.steps = outer
        return indent(code)

    def block(self, block: list[ast.stmt], ending: Ending) -> str:
        for position, node in enumerate(block):
            rest = block[position + 1 :]
            if rest and not falls_through([node]):
                self.module.refuse(rest[0], "this is never reached")
            match node:
                case ast.Return(value):
                    if not value and self.result is not NoneType:
                        self.module.refuse(node, "this returns nothing")
                    code = self.typed(value, self.result) if value else "tt"
                    return self.flush(self.returning(code))
                case ast.Raise(ast.Call(ast.Name(name)) as call, None):
                    return self.flush(f"raise {self.exception(call, name)}")
                case ast.Break():
                    return self.flush(f"ret (Break {bundle(self.loops[-1])})")
                case ast.If(test, body, orelse) if jumps(node) or not falls_through(body):
                    code = self.typed(test, bool)
                    yes = self.nested(body + rest if falls_through(body) else body, ending)
                    no = self.nested(orelse + rest if falls_through(orelse) else orelse, ending)
                    return self.flush(f"if {code} then\n{yes}\nelse\n{textwrap.dedent(no)}")
                case ast.If():
                    self.branch(node)
                case ast.For(orelse=[]) if jumps(node):
                    names, action = self.loop(node, "search", "ret (Next {})")
                    after = self.nested(rest, ending)
                    arms = f"| inr r => {self.returning('r')}\n| inl {pattern(names)} =>\n{after}"
                    return self.flush(f"let! exit := {action} in\nmatch exit with\n{arms}\nend")
                case ast.For(orelse=[]):
                    names, action = self.loop(node, "loop", "ret {}")
                    self.steps.append(f"let! {pattern(names)} := {action} in")
                case _:
                    self.simple(node)
        return self.flush(ending())

    def exception(self, call: ast.Call, name: str) -> str:
        self.require_no_keywords(call)
        match call.args:
            case [ast.Constant(str())] if name == "AssertionError" and self.is_builtin(name):
                return "Bug"
        thrown = None if name in self.locals else self.module.names.get(name)
        if name not in EXCEPTIONS or home_of(thrown) != "outcomes":
            self.module.refuse(call, "this exception is outside the subset")
        return apply(name, *self.arguments(call, call.args, EXCEPTIONS[name]))

    def branch(self, node: ast.If) -> None:
        test = self.typed(node.test, bool)
        bound = always_assigned([node]) | set(self.scope)
        names = [name for name in assigned([node]) if name in bound]
        yes, no = (self.nested(b, lambda: f"ret {bundle(names)}") for b in (node.body, node.orelse))
        self.steps.append(f"let! {pattern(names)} := (if {test} then\n{yes}\nelse\n{no}) in")
        self.scope = self.scope | {name: self.declared[name] for name in names}

    def loop(self, node: ast.For, combinator: str, ending: str) -> tuple[list[str], str]:
        code, kind = self.iterable(node.iter)
        element = get_args(kind)[0]
        match node.target:
            case ast.Name(name):
                targets = {name: element}
            case ast.Tuple([ast.Name(first), ast.Name(second)]) if not g.is_value(element):
                targets = dict(zip((first, second), get_args(element), strict=True))
            case _:
                self.module.refuse(node, "a loop binds a name, or the two halves of a key")
        if set(targets) & set(self.scope):
            self.module.refuse(node, "a loop's variable is already bound")
        names = [name for name in assigned(node.body) if name in self.scope]
        for name, kind in targets.items():
            if self.declared.setdefault(name, kind) != kind:
                self.module.refuse(node, f"{name} needs one known type")
        self.loops.append(names)
        body = self.nested(node.body, lambda: ending.format(bundle(names)), **targets)
        self.loops.pop()
        unpair = f" let '{bundle(list(targets))} := key in" if len(targets) > 1 else ""
        function = (
            f"fun {'key' if unpair else bundle(list(targets))} {binder(names)} =>{unpair}\n{body}"
        )
        return names, f"{combinator} {code} {bundle(names)} ({function})"

    def bind(self, node: ast.AST, name: str, term: Term) -> None:
        kind = self.scope.get(name) or self.declared.setdefault(name, term.kind)
        if not g.fits(term.kind, kind) or kind == g.EMPTY_TUPLE:
            self.module.refuse(node, f"{name} needs one known type")
        self.steps.append(f"let {g.local(name)} : {g.type_name(kind)} := {term.code} in")
        self.scope = self.scope | {name: kind}

    def simple(self, node: ast.stmt) -> None:
        match node:
            case ast.Assign([ast.Name(name)], value):
                self.bind(node, name, self.value(value))
            case ast.AnnAssign(ast.Name(name), annotation, ast.expr() as value):
                kind = eval(ast.unparse(annotation), dict(self.module.names))
                if origin(kind) is list and ast.unparse(value) == "[]":
                    self.bind(node, name, Term("[]", kind))
                else:
                    self.bind(node, name, Term(self.typed(value, kind), kind))
            case ast.AugAssign(target, operator, value):
                if isinstance(target, ast.Subscript):
                    self.require_no_call(node)
                combined = ast.copy_location(ast.BinOp(target, operator, value), node)
                self.simple(ast.copy_location(ast.Assign([target], combined), node))
            case ast.Assign([target], value):
                self.assign(target, value)
            case ast.Delete([ast.Subscript(owner, key)]):
                table, put = self.place(owner)
                code = self.key(key, table)
                self.steps.append(f"let! _ := must ({table.code} !! {code}) in")
                put(apply("delete", code, table.code))
            case ast.Expr(ast.Call(ast.Attribute(ast.Name(name), "append"), [value], [])):
                kind = self.scope.get(name)
                if origin(kind) is not list:
                    self.module.refuse(node, "only a local list is appended to")
                code = self.typed(value, get_args(kind)[0])
                self.bind(node, name, Term(f"({g.local(name)} ++ [{code}])", kind))
            case ast.Expr(ast.Call() as call):
                self.value(call)
            case _ if not is_docstring(node):
                self.module.refuse(node, "this statement is outside the subset")

    def assign(self, target: ast.expr, value: ast.expr) -> None:
        """A dict that enters the state is new: `{}`, or straight from a decoder."""
        match value:
            case ast.Dict([], []):
                new = Term("∅", dict)
            case ast.Call():
                new = self.term(value)
            case _:
                new = self.value(value)
        if isinstance(target, ast.Subscript):
            table, put = self.place(target.value)
            code = f"(<[{self.key(target.slice, table)} := {new.code}]> {table.code})"
            kind = get_args(table.kind)[1]
        else:
            kind, put = self.state_field(target)
            code = new.code
        if not g.fits(new.kind, kind) and new.kind is not origin(kind):
            self.module.refuse(value, f"expected {kind}, found {new.kind}")
        put(code)

    def state_field(self, node: ast.expr) -> tuple[Type, Callable[[str], None]]:
        match node:
            case ast.Attribute(ast.Name("s"), name) if self.has_state:
                if name in g.fields(self.state):
                    self.writes.add(name)
                    line = f"let! _ := modify ({g.setter(self.state, name)} {{}}) in"
                    return g.fields(self.state)[name], lambda c: self.steps.append(line.format(c))
        self.module.refuse(node, "only variables and the state's fields are assigned to")

    def place(self, node: ast.expr) -> tuple[Term, Callable[[str], None]]:
        """A dict in the state, and how to put a changed one back where it was."""
        if not isinstance(node, ast.Subscript):
            _, put = self.state_field(node)
            return self.term(node), put
        outer, put_outer = self.place(node.value)
        key = self.key(node.slice, outer)
        inner = self.step(f"must ({outer.code} !! {key})", get_args(outer.kind)[1])
        return inner, lambda code: put_outer(f"(<[{key} := {code}]> {outer.code})")
