"""A check for each language of fenced block. Each runs in an empty current folder."""

import ast
import doctest
import json
import os
import re
import subprocess
import tomllib
from pathlib import Path
from unittest import mock

from lifeleft.config.load import load_config
from lifeleft.model_file import read_model
from lifeleft.monitors import load_monitors
from tests.docs.command_checks import check_script, program
from tests.fixtures.command_line import run_command
from tests.fixtures.manual import fenced, script
from tests.fixtures.tools import ROOT, tool

SOURCE = '[[source]]\ntopic = "plant/{device}/data"\n'
MONITOR = '[[monitor]]\nname = "bearing"\nsignal = "vib_rms"\nfails_above = 7.1\n'


def check_block(block):
    assert block.language in _CHECKS, f"no test covers a block of {block.language}"
    _CHECKS[block.language](block)


def _shell(block):
    assert script(block).strip(), "the block has no command"
    subprocess.run(["bash", "-n"], input=script(block), text=True, check=True)
    check_script(script(block))


def _completed(block):
    """A part of a table continues the page's last whole one. A missing source or monitor is added."""
    text = block.text
    for table, default in (("source", SOURCE), ("monitor", MONITOR)):
        if f"[[{table}]]" not in text:
            earlier = [each.text for each in fenced(block.page) if each.line < block.line]
            whole = [each for each in earlier if each.startswith(f"[[{table}]]") and f"[{table}." in text]
            text = (whole or [default])[-1] + text if f"[{table}." in text else text + default
    return text


def _toml(block):
    document = tomllib.loads(block.text)
    if "project" in document:
        examples = [tomllib.loads(path.read_text()) for path in ROOT.glob("examples/*/pyproject.toml")]
        assert any(_contains(each, document) for each in examples), (
            "no example has this in its pyproject.toml"
        )
        return
    Path("lifeleft.toml").write_text(_completed(block), "utf-8")
    with mock.patch.dict(
        os.environ, dict.fromkeys(re.findall(r"\$\{(\w+)\}", block.text), "json://localhost")
    ):
        config = load_config(Path("lifeleft.toml"))
    # A model file or an asset list is the reader's own.
    if not (config.assets or any(monitor.model for monitor in config.monitors)):
        load_monitors(config)


def _contains(whole, part):
    if isinstance(whole, dict) and isinstance(part, dict):
        return all(key in whole and _contains(whole[key], value) for key, value in part.items())
    return whole == part


def _json(block):
    if "parameters" in json.loads(block.text):
        Path("model.json").write_text(block.text, "utf-8")
        read_model(Path("model.json"))


def _csv(block):
    """Readings if the file has ages, and otherwise an asset list."""
    Path("file.csv").write_text(block.text, "utf-8")
    if "age" in block.text.partition("\n")[0].split(","):
        run_command("replay", "file.csv", "--dry-run")
    else:
        Path("lifeleft.toml").write_text(f'[assets]\nfile = "file.csv"\n{SOURCE}{MONITOR}')
        assert not load_monitors(load_config(Path("lifeleft.toml")))[0].assets.notes


def _prometheus(block):
    Path("prometheus.yml").write_text(block.text)
    Path("lifeleft.rules.yml").symlink_to(ROOT / "deploy/prometheus/lifeleft.rules.yml")
    subprocess.run([tool("promtool"), "check", "config", "prometheus.yml"], check=True)


def _python(block):
    """Python needs its page's data and packages, so a test of that page runs it."""
    ast.parse("".join(each.source for each in doctest.DocTestParser().get_examples(block.text)) or block.text)
    tests = (path.read_text("utf-8") for path in ROOT.glob("tests/**/test_*.py"))
    assert any(
        f'{block.page.name}"' in text and re.search(r'"python"|```python|doctest', text) for text in tests
    ), f"no test runs the Python of {block.page.name}"


def _text(block):
    """A formula, a diagram or some output. It must not hide a command or a config from the other checks."""
    starts = (
        rf"\$ |>>> |import |pip |make |python3? |lifeleft ({'|'.join(program().commands)})\b|\[+[a-z.]+\]+$"
    )
    assert not re.search(f"^({starts})", block.text, re.MULTILINE), "name the language of this block"


_CHECKS = {
    "sh": _shell,
    "console": _shell,
    "toml": _toml,
    "json": _json,
    "csv": _csv,
    "yaml": _prometheus,
    "python": _python,
    "pycon": _python,
    "text": _text,
    "": _text,
}
