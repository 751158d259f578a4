"""The monitor as Python itself loads it, so that names and constants mean what they do there."""

import ast
import importlib.util
import sys
from dataclasses import dataclass
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any, NoReturn

PACKAGE = "_monitor_in_translation"
IMPORTABLE = ("errno", "typing", "msgspec", "msgspec.structs")


class OutsideSubset(Exception):
    """The message starts with the file and line."""


@dataclass(frozen=True)
class Module:
    name: str
    path: Path
    tree: ast.Module
    names: dict[str, Any]

    def refuse(self, node: ast.AST, reason: str) -> NoReturn:
        raise OutsideSubset(f"{self.path}:{getattr(node, 'lineno', 1)}: {reason}")


def is_docstring(node: ast.stmt) -> bool:
    match node:
        case ast.Expr(ast.Constant(str())):
            return True
    return False


def home_of(thing: Any) -> str | None:
    """The monitor's module that defines a function or a class."""
    package, _, module = getattr(thing, "__module__", "").partition(".")
    return module if package == PACKAGE and isinstance(thing, FunctionType | type) else None


def check_class(module: Module, node: ast.ClassDef) -> None:
    """A class may list fields and no more: a method could change what `==` or a field means."""
    bases = [ast.unparse(base) for base in node.bases]
    if node.decorator_list or bases not in (["Struct"], ["Exception"], ["Protocol"]):
        module.refuse(node, "a class is a plain Struct, Exception or Protocol")
    options = {option.arg: ast.unparse(option.value) for option in node.keywords}
    if not set(options) <= {"frozen", "array_like", "gc"}:
        module.refuse(node, "this Struct option is outside the subset")
    if bases == ["Struct"] and node.name != "State" and options.get("frozen") != "True":
        module.refuse(node, "every Struct but State is frozen")
    for member in node.body:
        if bases != ["Protocol"] and not (is_docstring(member) or type(member) is ast.AnnAssign):
            module.refuse(member, "a class holds only fields")


def check_top_level(module: Module) -> None:
    """Each global is bound once, and importing the module does nothing else."""
    bound: set[str] = set()
    for node in module.tree.body:
        match node:
            case ast.ImportFrom(source, aliases, level) if level == 1 or source in IMPORTABLE:
                if any(alias.asname or alias.name == "*" for alias in aliases):
                    module.refuse(node, "an import keeps its name")
                names = [alias.name for alias in aliases]
            case ast.AnnAssign(ast.Name(name), ast.Name("Final")):
                names = [name]
            case ast.Assign([ast.Name("__all__")]) if module.name == "__init__":
                names = []
            case ast.FunctionDef(name, decorator_list=[]):
                names = [name]
            case ast.ClassDef(name):
                check_class(module, node)
                names = [name]
            case _ if is_docstring(node):
                names = []
            case _:
                module.refuse(node, "a module holds imports, Final constants, classes, functions")
        if bound & set(names):
            module.refuse(node, "a global is bound twice")
        bound.update(names)


def import_package(directory: Path) -> dict[str, ModuleType]:
    for name in [name for name in sys.modules if name.partition(".")[0] == PACKAGE]:
        del sys.modules[name]
    importlib.invalidate_caches()
    spec = importlib.util.spec_from_file_location(PACKAGE, directory / "__init__.py")
    assert spec and spec.loader
    package = sys.modules[PACKAGE] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(package)
    stems = [path.stem for path in directory.glob("*.py") if path.stem != "__init__"]
    return {"__init__": package} | {s: importlib.import_module(f"{PACKAGE}.{s}") for s in stems}


def load(directory: Path) -> dict[str, Module]:
    """Every module but `primitives`, whose functions are defined in Coq by hand."""
    modules = {
        path.stem: Module(path.stem, path, ast.parse(path.read_text(), path), {})
        for path in sorted(directory.glob("*.py"))
        if path.stem != "primitives"
    }
    for module in modules.values():
        check_top_level(module)
    imported = import_package(directory)
    for name, module in modules.items():
        module.names.update(vars(imported[name]))
    return modules
