"""The example manifest is TOML, and its commands work. tests/gramine runs it under Gramine."""

import sys
import tomllib
from pathlib import Path
from types import SimpleNamespace

import jinja2

TEMPLATE = Path(__file__).parents[2] / "examples" / "gramine" / "besfs.manifest.template"


def test_its_commands_work_and_its_key_is_no_sealing_key(rig):
    (rig.base / "other-key").write_bytes(bytes(range(16)))
    variables = {"BESFS_KEY_FILE": "other-key", "BESFS_ANCHOR": "other-anchor"}
    template = jinja2.Template(TEMPLATE.read_text(), undefined=jinja2.StrictUndefined)
    for action in ("init", "run", "run"):
        text = template.render(action=action, gramine=SimpleNamespace(runtimedir=lambda: "/lib"))
        loader = tomllib.loads(text)["loader"]
        assert variables.keys() <= loader["env"].keys()
        assert "_sgx_" not in str(tomllib.loads(text))
        arguments = [
            f"{rig.base}/enclave{word}" if word.startswith(("/store", "/secure")) else word
            for word in loader["argv"][1:]
        ]
        done = rig.execute([sys.executable, *arguments], env=rig.variables | variables)
        assert done.returncode == 0, done.stderr
    assert done.stdout == "2\n"
