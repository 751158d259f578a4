"""The generated files: the types, one file for each module, and the list of calls."""

import ast
import re
from pathlib import Path
from typing import Protocol

from msgspec import NODEFAULT, structs

from . import frames
from . import gallina as g
from .functions import Function, Program
from .gallina import Type
from .source import Module, load

Modules = dict[str, Module]


def file(imports: list[str], lines: list[str]) -> str:
    header = ["(* Generated from the monitor's source. Do not edit. *)"]
    return "\n".join([*header, f"From BesFS Require Export {' '.join(imports)}.", *lines, ""])


def section(lines: list[str]) -> list[str]:
    return ["Section Code.", "Context {platform : Platform}.", *lines, "End Code."]


def check_fields(module: Module, node: ast.ClassDef, state: Type) -> None:
    struct = module.names[node.name]
    lines = {ast.unparse(m.target): m for m in node.body if isinstance(m, ast.AnnAssign)}
    for name, kind in g.fields(struct).items():
        if not (g.is_value(kind) or struct is state and g.is_table(kind)):
            module.refuse(node, f"the type of {name} is outside the subset")
    for field in structs.fields(struct):
        if field.name == "env":
            fitting = struct is state and Protocol in getattr(field.type, "__bases__", ())
            if not (fitting and field.required):
                module.refuse(lines["env"], "`env` is the state's Protocol, and has no default")
        elif not field.required:
            kind = g.fields(struct)[field.name]
            is_dict = field.default_factory is dict
            if not (g.is_table(kind) if is_dict else g.has_type(field.default, kind)):
                module.refuse(lines[field.name], f"the default of {field.name} has another type")


def struct_classes(modules: Modules, state: Type) -> list[Type]:
    found = []
    for module in modules.values():
        for node in module.tree.body:
            if isinstance(node, ast.ClassDef) and hasattr(
                module.names[node.name], "__struct_fields__"
            ):
                check_fields(module, node, state)
                if module.names[node.name] is not state:
                    found.append(module.names[node.name])
    return found


def record(struct: Type) -> list[str]:
    name, fields = struct.__name__, g.fields(struct)
    members = "; ".join(f"{g.getter(struct, f)} : {g.type_name(k)}" for f, k in fields.items())
    lines = [f"Record {name} := mk{name} {{ {members} }}."]
    for changed in fields:
        parts = ["new" if f == changed else f"({g.getter(struct, f)} old)" for f in fields]
        lines.append(
            f"Definition {g.setter(struct, changed)} new old := mk{name} {' '.join(parts)}."
        )
    return lines


def check_constants(modules: Modules) -> None:
    """Each where it is made, or, if `primitives` makes it, where it is imported."""
    for module in modules.values():
        for node in module.tree.body:
            match node:
                case ast.AnnAssign(ast.Name(name)):
                    names = [name]
                case ast.ImportFrom(str(source), aliases) if source.split(".")[-1] not in modules:
                    names = [alias.name for alias in aliases]
                case _:
                    continue
            for name in names:
                if not g.has_type(module.names[name], type(module.names[name])):
                    module.refuse(node, f"a field of {name} holds a value of another type")


def constants(modules: Modules) -> list[str]:
    values: dict[str, object] = {}
    for module in modules.values():
        for name, value in module.names.items():
            if type(value) in (int, bytes) or g.is_struct(type(value)):
                if values.setdefault(name, value) != value:
                    module.refuse(module.tree, f"another module gives {name} another value")
    return [
        f"Notation {name} := {g.literal(value)} (only parsing)."
        if type(value) is int
        else f"Definition {name} : {g.type_name(type(value))} := {g.literal(value)}."
        for name, value in sorted(values.items())
    ]


def blank_state(state: Type) -> str:
    binders, parts = [], []
    for field in structs.fields(state):
        if field.default_factory is dict:
            parts.append("∅")
        elif field.default is not NODEFAULT:
            parts.append(g.literal(field.default))
        elif field.name != "env":
            binders.append(g.local(field.name))
            parts.append(binders[-1])
    return f"Definition blank_state {' '.join(binders)} := mkState {' '.join(parts)}."


def code(program: Program, name: str) -> str:
    functions = [function for function in program.both if function.file == name]
    used = {callee.file for function in functions for callee in function.callees} - {name}
    imports = ["Model.Primitives", "Logic.Frame", *(f"Generated.{m}" for m in sorted(used))]
    lines = []
    for function in functions:
        lines += ["", function.definition]
        if not function.pure:
            lines.append(f"#[global] Typeclasses Opaque {function.name}.")
            lines.append(frames.lemma(program, function))
    return file(imports, section(lines))


def wrapper(function: Function) -> str:
    return "_".join(["Value", *re.findall(r"\w+", g.type_name(function.result))])


def call_types(public: dict[str, Function]) -> list[str]:
    """One constructor for each name in `__all__`, so that no theorem can leave a call out."""
    results = {g.type_name(function.result): wrapper(function) for function in public.values()}
    lines = ["Inductive Value :="]
    lines += [f"| {name} (value : {kind})" for kind, name in sorted(results.items())]
    lines += [".", "Inductive Call :="]
    return [*lines, *(f"| Call_{name}{f.binders}" for name, f in public.items()), "."]


def performer(name: str, public: dict[str, Function]) -> list[str]:
    lines = [f"Definition {name} (call : Call) : M Value :=", "match call with"]
    for call, f in public.items():
        case = " ".join([f"Call_{call}", *map(g.local, f.parameters)])
        lines.append(f"| {case} => let! value := {f.applied} in ret ({wrapper(f)} value)")
    return section([*lines, "end."])


def check_names(modules: Modules, structs: list[Type]) -> None:
    """A global keeps its name in Gallina, so it must not hide one that generated code relies on."""
    fields = {g.getter(struct, field) for struct in structs for field in g.fields(struct)}
    for module in modules.values():
        for node in module.tree.body:
            match node:
                case ast.FunctionDef(name) | ast.ClassDef(name) | ast.AnnAssign(ast.Name(name)):
                    if name.removeprefix("set_") in fields or g.RESERVED.fullmatch(name):
                        module.refuse(node, f"the name {name} is reserved for the translation")


def translate(directory: Path) -> dict[str, str]:
    """The text of each generated file, by its name."""
    modules = load(directory)
    program = Program(modules)
    values = struct_classes(modules, program.state)
    check_constants(modules)
    check_names(modules, [*values, program.state])
    types = [line for struct in [*values, program.state] for line in record(struct)]
    types += [*constants(modules), blank_state(program.state)]
    files = {
        "Types.v": file(["Model.Python"], types),
        "Fields.v": file(
            ["Generated.Types"], frames.definitions(program, [*values, program.state])
        ),
    }
    homes = {f"Generated.{function.file}" for function in program.erased.values()}
    paged_homes = {f"Generated.{function.file}" for function in program.both} - homes
    files |= {f"{name}.v": code(program, name) for name in sorted({f.file for f in program.both})}
    package = modules["__init__"]
    if not set(package.names["__all__"]) <= set(program.erased):
        package.refuse(package.tree, "a call is a translated function, and none of the cache's")
    real = {name: program.functions[name] for name in package.names["__all__"]}
    erased = {name: program.erased[name] for name in real}
    files["Calls.v"] = file(sorted(homes), call_types(real) + performer("perform", erased))
    files["PagedCalls.v"] = file(
        ["Generated.Calls", *sorted(paged_homes)], performer("paged_perform", real)
    )
    return files
