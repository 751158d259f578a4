"""The example manifest is TOML, and its commands work. Gramine itself is not here to try it."""

import sys
import tomllib
from pathlib import Path
from types import SimpleNamespace

import jinja2

TEMPLATE = Path(__file__).parents[2] / "examples" / "gramine" / "besfs.manifest.template"


def test_its_commands_work_with_a_key_shaped_like_the_sealing_key(rig):
    (rig.base / "sealing-key").write_bytes(bytes(range(16)))
    variables = {"BESFS_KEY_FILE": "sealing-key", "BESFS_ANCHOR": "other-anchor"}
    template = jinja2.Template(TEMPLATE.read_text(), undefined=jinja2.StrictUndefined)
    for action in ("init", "run", "run"):
        text = template.render(action=action, gramine=SimpleNamespace(runtimedir=lambda: "/lib"))
        loader = tomllib.loads(text)["loader"]
        assert variables.keys() <= loader["env"].keys()
        arguments = [
            f"{rig.base}/enclave{word}" if word.startswith(("/store", "/secure")) else word
            for word in loader["argv"][1:]
        ]
        done = rig.execute([sys.executable, *arguments], env=rig.variables | variables)
        assert done.returncode == 0, done.stderr
    assert done.stdout == "2\n"
