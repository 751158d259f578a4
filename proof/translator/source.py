"""The monitor as Python itself loads it, so that names and constants mean what they do there."""

import ast
import importlib.util
import re
import sys
from codecs import BOM_UTF8
from dataclasses import dataclass
from importlib.machinery import PathFinder, SourceFileLoader
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any, NoReturn

PACKAGE = "_monitor_in_translation"
IMPORTABLE = ("errno", "typing", "msgspec", "msgspec.structs")
ROOMS = ("files", "storage")
CODING = re.compile(rb"\s*#.*coding[:=]")


class OutsideSubset(Exception):
    """The message starts with the file and line."""


@dataclass(frozen=True)
class Module:
    name: str
    path: Path
    tree: ast.Module
    names: dict[str, Any]
    structs: set[str]  # of the whole monitor

    def refuse(self, node: ast.AST, reason: str) -> NoReturn:
        raise OutsideSubset(f"{self.path}:{getattr(node, 'lineno', 1)}: {reason}")


def parse(path: Path) -> ast.Module:
    """The file's tree, provided that importing its name runs this text and no other."""
    source = path.read_bytes()
    for number, line in enumerate(source.splitlines()[:2], 1):
        if CODING.match(line.removeprefix(BOM_UTF8)):
            raise OutsideSubset(f"{path}:{number}: the source is UTF-8, with no coding line")
    try:
        code = compile(source, path, "exec", dont_inherit=True)
    except (SyntaxError, ValueError) as error:
        raise OutsideSubset(f"{path}:{getattr(error, 'lineno', None) or 1}: {error}") from error
    found = PathFinder.find_spec(path.stem, [str(path.parent)])
    if not (found and found.origin and path.samefile(found.origin)):
        raise OutsideSubset(f"{path}:1: Python would import {found and found.origin} instead")
    if SourceFileLoader(path.stem, str(path)).get_code(path.stem) != code:
        raise OutsideSubset(f"{path}:1: Python would run other bytecode, from {found.cached}")
    return ast.parse(source, path)


def is_docstring(node: ast.stmt) -> bool:
    match node:
        case ast.Expr(ast.Constant(str())):
            return True
    return False


def home_of(thing: Any) -> str | None:
    """The monitor's module that defines a function or a class."""
    package, _, module = getattr(thing, "__module__", "").partition(".")
    module = module.rpartition(".")[2]
    return module if package == PACKAGE and isinstance(thing, FunctionType | type) else None


def check_constant(module: Module, node: ast.expr | None) -> None:
    """Importing evaluates this, so it may build a value and do nothing else."""
    inert = (ast.Constant, ast.Name, ast.Tuple, ast.Dict, ast.BinOp, ast.UnaryOp)
    for part in ast.walk(node) if node else ():
        match part:
            case ast.Call(ast.Name(name)) if name in module.structs:
                pass
            case ast.Dict([_, *_]):
                module.refuse(part, "a dict starts empty")
            case ast.expr() if not isinstance(part, inert):
                module.refuse(part, "a constant is made of literals, names, operators and Structs")


def check_annotations(module: Module) -> None:
    """Importing evaluates these too."""
    inert = (ast.Name, ast.Subscript, ast.Tuple)
    for node in ast.walk(module.tree):
        annotation = getattr(node, "annotation", None) or getattr(node, "returns", None)
        for part in ast.walk(annotation) if annotation else ():
            match part:
                case ast.Constant(value) if value in (None, ...):
                    pass
                case ast.expr() if not isinstance(part, inert):
                    module.refuse(part, "an annotation is a plain type")
        if isinstance(node, ast.FunctionDef) and (
            node.decorator_list or node.args.defaults or node.args.kw_defaults
        ):
            module.refuse(node, "parameters are plain and have no defaults, and nothing decorates")


def check_not_special(module: Module, node: ast.stmt, names: list[str]) -> None:
    """Python acts on such names: `__path__` and `__package__` say where imports are read from."""
    if any(name.startswith("__") for name in names):
        module.refuse(node, "a name that starts with two underscores is Python's")


def check_class(module: Module, node: ast.ClassDef) -> None:
    """A class may list fields and no more: a method could change what `==` or a field means."""
    bases = [ast.unparse(base) for base in node.bases]
    if node.decorator_list or bases not in (["Struct"], ["Exception"], ["Protocol"]):
        module.refuse(node, "a class is a plain Struct, Exception or Protocol")
    options = {option.arg: ast.unparse(option.value) for option in node.keywords}
    if set(options) - {"frozen", "array_like", "gc"} or set(options.values()) - {"True", "False"}:
        module.refuse(node, "this Struct option is outside the subset")
    if bases == ["Struct"] and node.name != "State" and options.get("frozen") != "True":
        module.refuse(node, "every Struct but State is frozen")
    for member in node.body:
        match member:
            case ast.AnnAssign(ast.Name(name), _, default):
                check_not_special(module, member, [name])
                check_constant(module, default)
            case ast.FunctionDef() if bases == ["Protocol"]:
                pass
            case _ if not is_docstring(member):
                module.refuse(member, "a class holds only fields")


def check_top_level(module: Module, checked: list[Path]) -> None:
    """Each global is bound once, and importing the module does nothing else."""

    def may_import(source: str | None, level: int) -> bool:
        if level == 0:
            return source in IMPORTABLE
        start = module.path.parents[min(level, len(module.path.parents)) - 1]
        return start / f"{source}".replace(".", "/") in [path.with_suffix("") for path in checked]

    bound: set[str] = set()
    for node in module.tree.body:
        match node:
            case ast.ImportFrom(source, aliases, level) if may_import(source, level):
                if any(alias.asname or alias.name == "*" for alias in aliases):
                    module.refuse(node, "an import keeps its name")
                names = [alias.name for alias in aliases]
            case ast.AnnAssign(ast.Name(name), ast.Name("Final"), value):
                check_constant(module, value)
                names = [name]
            case ast.Assign([ast.Name("__all__")], ast.List(listed)) if module.name == "__init__":
                check_constant(module, ast.Tuple(listed))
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
        check_not_special(module, node, names)
        if bound & set(names):
            module.refuse(node, "a global is bound twice")
        bound.update(names)


def sources(directory: Path) -> list[Path]:
    """A module goes by its own name alone, whichever room it is in."""
    paths = list(directory.glob("*.py"))
    for room in filter(Path.exists, map(directory.joinpath, ROOMS)):
        door = room / "__init__.py"
        if not (door.is_file() and all(map(is_docstring, parse(door).body))):
            raise OutsideSubset(f"{door}:1: a room has this file, with only a docstring")
        for path in set(room.glob("*.py")) - {door}:
            if any(other.name == path.name for other in paths):
                raise OutsideSubset(f"{path}:1: another module has this name")
            paths.append(path)
    return sorted(paths, key=lambda path: path.name)


def import_package(directory: Path, paths: list[Path]) -> dict[str, ModuleType]:
    for name in [name for name in sys.modules if name.partition(".")[0] == PACKAGE]:
        del sys.modules[name]
    spec = importlib.util.spec_from_file_location(PACKAGE, directory / "__init__.py")
    assert spec and spec.loader
    package = sys.modules[PACKAGE] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(package)
    found = {"__init__": package}
    for path in paths:
        name = ".".join([PACKAGE, *path.relative_to(directory).with_suffix("").parts])
        if path.stem not in found:
            found[path.stem] = importlib.import_module(name)
    return found


def load(directory: Path) -> dict[str, Module]:
    """Every module but `primitives`, whose functions are defined in Coq by hand."""
    importlib.invalidate_caches()
    paths = sources(directory)
    trees = {path: parse(path) for path in paths}
    trees.pop(directory / "primitives.py", None)
    structs = {n.name for tree in trees.values() for n in tree.body if type(n) is ast.ClassDef}
    modules = {path.stem: Module(path.stem, path, trees[path], {}, structs) for path in trees}
    for module in modules.values():
        check_top_level(module, paths)
        check_annotations(module)
    imported = import_package(directory, paths)
    for name, module in modules.items():
        module.names.update(vars(imported[name]))
    return modules
