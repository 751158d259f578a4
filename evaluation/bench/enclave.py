"""Python under gramine-direct, on the example's manifest. GRAMINE is the installation's prefix.

The manifest is changed only so that it runs on one machine with no SGX: the host's paths lie in
a scratch folder, and the provisioned key is written into it.
"""

import json
import os
import shutil
import subprocess
import tomllib
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import jinja2

import besfs

TEMPLATE = Path(__file__).parents[2] / "examples" / "gramine" / "besfs.manifest.template"
_LIBRARY = ("besfs", "click", "cryptography", "_cffi_backend", "msgspec", "pathlib_abc")
_PROVISIONING = ("LD_PRELOAD", "SECRET_PROVISION_")


@cache
def _tool(name: str) -> Path:
    prefix = os.environ.get("GRAMINE")
    if found := shutil.which(name, path=os.path.join(prefix, "bin") if prefix else None):
        return Path(found).absolute()
    raise RuntimeError(f"{name} was not found. Put it on PATH, or set GRAMINE to its prefix")


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f'"{name}" = {_toml(one)}' for name, one in value.items()) + " }"
    if isinstance(value, list):
        return "[" + ", ".join(map(_toml, value)) + "]"
    return json.dumps(value, ensure_ascii=False)


def _document(manifest: dict[str, Any]) -> str:
    return "".join(f"{name} = {_toml(value)}\n" for name, value in manifest.items())


@cache
def _completed(text: str, *flags: str) -> str:
    """As `gramine-manifest` checks it, and with its files hashed."""
    tool = _tool("gramine-manifest")
    packages = ":".join(map(str, tool.parents[1].glob("lib*/python3*/*-packages")))
    variables = os.environ | {"PYTHONPATH": packages} if "GRAMINE" in os.environ else None
    return subprocess.check_output([tool, *flags, "-"], input=text, env=variables, text=True)


def _libc() -> str:
    """Gramine's patched one, if that was built."""
    found = tomllib.loads(_completed('at = "{{ gramine.runtimedir() }}"', "--no-check"))["at"]
    return str(found) if Path(found, "libc.so.6").exists() else "/usr/lib/x86_64-linux-gnu"


class Enclave:
    """Unless `hashed`, the trusted files are merely allowed, which starts far sooner."""

    def __init__(self, folder: Path, *, hashed: bool = False) -> None:
        self.folder = folder
        self.store, self.host, self.etc = folder / "store", folder / "host", folder / "etc"
        self._packages = folder / "opt/lib/python3.11/site-packages"
        self._hashed = hashed
        for made in self.store, self.host, self.etc, folder / "root", folder / "secrets":
            made.mkdir(parents=True)
        self._packages.mkdir(parents=True)
        self.install(*_LIBRARY)
        self.manifest = self.example("init")
        self.variables: dict[str, str] = self.manifest["loader"].pop("env")
        for name in [name for name in self.variables if name.startswith(_PROVISIONING)]:
            del self.variables[name]
        self.variables["BESFS_ANCHOR"] = "/host/anchor"
        self.manifest["fs"]["insecure__keys"] = {"default": os.urandom(16).hex()}
        self.manifest["fs"]["mounts"].append({"path": "/host", "uri": f"file:{self.host}"})
        sgx = self.manifest["sgx"]
        sgx["allowed_files"].append(f"file:{self.host}/")
        if not hashed:
            sgx["allowed_files"] += [*sgx.pop("trusted_files"), "file:/usr/"]
        self._started = 0

    def example(self, action: str) -> dict[str, Any]:
        text = TEMPLATE.read_text().replace("file:/var/lib/besfs", f"file:{self.folder}")
        text = text.replace("file:/opt/besfs", f"file:{self.folder}/opt")
        text = text.replace("file:/etc/besfs", f"file:{self.etc}")
        gramine = SimpleNamespace(runtimedir=_libc)
        return tomllib.loads(jinja2.Template(text).render(action=action, gramine=gramine))

    def install(self, *modules: str) -> None:
        for module in modules:
            spec = find_spec(module)
            assert spec and spec.origin
            path = Path(*spec.submodule_search_locations or [spec.origin])
            for part in path, path.with_name(f"{module}.libs"):
                if self._hashed and part.is_dir():  # Hashing follows no link to a directory.
                    shutil.copytree(part, self._packages / part.name)
                elif part.exists():
                    (self._packages / part.name).symlink_to(part)

    def provision(self, **secrets: bytes) -> None:
        """Writes a new volume key, and each `NAME.key`, as encrypted files."""
        secrets = {"volume": besfs.generate_key(), **secrets}
        self.python(f"for n, s in {secrets}.items(): open(f'/secrets/{{n}}.key', 'wb').write(s)")

    def command(self, *arguments: object) -> list[str]:
        """For Python with these arguments. Gramine sends its standard error to standard output."""
        finished = tomllib.loads(_completed(_document(self.manifest)))
        loader = {"argv": ["python3", "-B", *map(str, arguments)], "env": self.variables}
        self._started += 1
        name = self.folder / f"start-{self._started}"
        text = _document(finished | {"loader": finished["loader"] | loader})
        name.with_suffix(".manifest").write_text(text)
        return [str(_tool("gramine-direct")), str(name)]

    def run(self, *arguments: object) -> subprocess.CompletedProcess[str]:
        command = self.command(*arguments)
        return subprocess.run(command, input="", capture_output=True, text=True, timeout=600)

    def output(self, *arguments: object) -> str:
        done = self.run(*arguments)
        if done.returncode:
            raise RuntimeError(f"exit {done.returncode} under Gramine:\n{done.stdout}{done.stderr}")
        return done.stdout

    def python(self, script: str) -> str:
        return self.output("-c", script)

    def besfs(self, *arguments: object) -> str:
        return self.output("-m", "besfs", *arguments)
