"""Functions, each translated after those that it calls."""

import ast
from dataclasses import dataclass
from types import NoneType
from typing import Any, get_type_hints

from . import gallina as g
from .erasure import CACHE_MODULES, erased
from .gallina import Type
from .source import Module, home_of, is_docstring
from .statements import Statements, assigned, indent


@dataclass(frozen=True)
class Function:
    name: str  # in Gallina
    file: str
    is_paged: bool  # it reaches one of the CACHE_MODULES
    parameters: dict[str, Type]  # without the state
    result: Type
    body: str
    pure: bool  # a plain Gallina function, not an action
    callees: list["Function"]
    writes: set[str]  # the state's fields that it or a callee assigns to
    calls_env: bool

    @property
    def binders(self) -> str:
        return "".join(f" ({g.local(n)} : {g.type_name(k)})" for n, k in self.parameters.items())

    @property
    def applied(self) -> str:
        return g.apply(self.name, *map(g.local, self.parameters))

    @property
    def definition(self) -> str:
        result = g.type_name(self.result) if self.pure else f"M {g.type_name(self.result)}"
        return f"Definition {self.name}{self.binders} : {result} :=\n{indent(self.body)}."


class Program:
    def __init__(self, modules: dict[str, Module]) -> None:
        self.state: Type = modules["state"].names["State"]
        self.functions: dict[str, Function] = {}  # the real ones, by their names in Python
        self.erased: dict[str, Function] = {}  # the same ones, unless they are paged
        self._sources: dict[str, tuple[Module, ast.FunctionDef]] = {}
        self._started: set[str] = set()
        for module in modules.values():
            for node in module.tree.body:
                if isinstance(node, ast.FunctionDef):
                    if self._sources.setdefault(node.name, (module, node))[1] is not node:
                        module.refuse(node, "another module has a function of this name")
        for name in self._sources:
            self._function(name)

    @property
    def both(self) -> list[Function]:
        """The erased functions and the real ones, each after those that it calls."""
        return [*self.erased.values(), *(f for f in self.functions.values() if f.is_paged)]

    def _function(self, name: str) -> Function:
        module, node = self._sources[name]
        if name not in self.functions:
            if name in self._started:
                module.refuse(node, "recursion is outside the subset")
            self._started.add(name)
            real = self.functions[name] = self._translate(module, node, erase=False)
            if not real.is_paged:
                self.erased[name] = real
            elif module.name not in CACHE_MODULES:
                self.erased[name] = self._translate(module, node, erase=True)
        return self.functions[name]

    def _signature(self, module: Module, node: ast.FunctionDef) -> tuple[dict[str, Type], Type]:
        given = node.args
        if given.posonlyargs or given.kwonlyargs or given.vararg or given.kwarg or given.defaults:
            module.refuse(node, "parameters are plain and have no defaults")
        hints = get_type_hints(module.names[node.name])
        if len(hints) != len(given.args) + 1:
            module.refuse(node, "every parameter and the result are annotated")
        result = hints.pop("return")
        if list(hints.items())[:1] == [("s", self.state)]:
            del hints["s"]
        if "s" in [*hints, *assigned(node.body)]:
            module.refuse(node, "`s` is the state, as the first parameter, and is never assigned")
        if not all(map(g.is_value, [*hints.values(), result])):
            module.refuse(node, "parameters and results are immutable values")
        return hints, result

    def _translate(self, module: Module, node: ast.FunctionDef, *, erase: bool) -> Function:
        parameters, result = self._signature(module, node)
        callees: list[Function] = []

        def translate_callee(callee: Any, call: ast.AST) -> tuple[str, bool]:
            if callee.__name__ not in self._sources or not home_of(callee):
                module.refuse(call, "this call is outside the subset")
            real = self._function(callee.__name__)
            if erase and callee.__name__ not in self.erased:
                module.refuse(call, "a call on the cache is a statement of its own")
            callees.append(self.erased[callee.__name__] if erase else real)
            return callees[-1].name, callees[-1].pure

        def ending() -> str:
            if result is not NoneType:
                module.refuse(node, "the function can end without a result")
            return "ret tt"

        has_state = len(parameters) < len(node.args.args)
        names = {*parameters, *assigned(node.body), "s"}
        body = Statements(module, self.state, translate_callee, names, has_state, dict(parameters))
        body.result, body.declared = result, dict(parameters)
        block = [statement for statement in node.body if not is_docstring(statement)]
        code = body.block(erased(module, block) if erase else block, ending)
        pure = not has_state and code.startswith("ret ")
        is_twin = module.name not in CACHE_MODULES and any(callee.is_paged for callee in callees)
        return Function(
            f"paged_{node.name}" if is_twin else node.name,
            f"Paged{module.name.title()}" if is_twin else module.name.title(),
            is_twin or module.name in CACHE_MODULES,
            parameters,
            result,
            code.removeprefix("ret ") if pure else code,
            pure,
            callees,
            body.writes.union(*(callee.writes for callee in callees)),
            body.calls_env or any(callee.calls_env for callee in callees),
        )
