"""Checks a command of the manual without running it."""

import functools
import importlib.util
import itertools
import re
import tomllib
from pathlib import Path

from docs.tools import commands
from tests.fixtures.manual import simple_commands
from tests.fixtures.tools import ROOT

# Of these programs, only the repository paths that they are given are checked.
SYSTEM_PROGRAMS = {
    *("apt-get", "base64", "cat", "cd", "chmod", "chown", "cp", "docker", "echo", "export", "git", "install"),
    *("journalctl", "jq", "ln", "mkdocs", "mosquitto_passwd", "od", "pytest", "source", "ssh", "systemctl"),
    *("systemd-sysusers", "tr"),
}
_REPOSITORY_PATH = re.compile(
    r"(?:\./)?((?:agent|filters|simulators|deploy|tests|docs|benchmarks|examples|\.ci)/[\w./*-]*)"
)
program = functools.cache(commands.program)


def check_paths(words):
    for path in (found[1] for found in map(_REPOSITORY_PATH.match, words) if found):
        assert any(ROOT.glob(path.rstrip("/"))), f"{path} does not exist"


def check_script(text, whole=True):
    """With `whole` false, the text may be a part of a command, and may hold placeholders."""
    folder = ROOT
    for name, *arguments in simple_commands(text):
        check_paths([name, *arguments])
        match Path(name).name:
            case "lifeleft":
                _parse(arguments) if whole else _check_mention(arguments)
            case "make":
                _check_make(arguments)
            case "pip":
                _check_pip(arguments)
            case "python" | "python3" if arguments[:1] == ["-m"]:
                _check_module(*arguments[1:])
            case "python" | "python3":
                assert not whole or (folder / arguments[0]).is_file(), f"{arguments[0]} does not exist"
            case "cd":
                folder /= arguments[0]
            case _:
                assert name in SYSTEM_PROGRAMS or (folder / name).is_file(), f"no check knows {name}"


def check_span(span):
    """Checks text between backticks, if it is a command, an option or a path in the repository."""
    first, *others = span.split()
    if first in program().commands and any(word.startswith("--") for word in others):
        check_script(f"lifeleft {span}", whole=False)
    elif others and re.match(r"([A-Z_]+=\S+ )*(lifeleft|make|pip|python3?|pytest) ", span):
        check_script(span, whole=False)
    elif re.match(r"--[a-z]", first):
        assert first.partition("=")[0] in _every_option(), f"no command has {first}"
    elif first.startswith("lifeleft["):
        _check_pip([first])
    else:
        check_paths([first])


def _resolve(arguments):
    command = program()
    while arguments and hasattr(command, "commands") and re.match("[a-z]", arguments[0]):
        assert arguments[0] in command.commands, f"there is no command {arguments[0]}"
        command, arguments = command.commands[arguments[0]], arguments[1:]
    return command, arguments


def _parse(arguments):
    command, rest = _resolve(arguments)
    command.make_context("lifeleft", list(rest))


def _options(command):
    return {"--help", *(name for parameter in command.params for name in commands.names(parameter))}


def _check_mention(arguments):
    command, rest = _resolve(arguments)
    unknown = {word.partition("=")[0] for word in rest if word.startswith("--")} - _options(command)
    assert not unknown, f"{command.name} has no option {unknown}"


@functools.cache
def _every_option():
    """Those of lifeleft, and those of the benchmarks."""
    scripts = "".join(path.read_text("utf-8") for path in ROOT.glob("benchmarks/*.py"))
    found = {*re.findall(r'\badd\w*\(\s*"(--[\w-]+)"', scripts), *_options(program())}
    return found.union(*(_options(command) for _, command in commands.leaves(program())))


def _check_make(arguments):
    makefile = (ROOT / "Makefile").read_text()
    for word in arguments:
        name, assigned, value = word.partition("=")
        if assigned:
            assert f"$({name})" in makefile, f"the Makefile does not use {name}"
        else:
            assert name in re.search(r"\.PHONY:(.*)", makefile)[1].split(), f"there is no target {name}"
        if name == "ARGS" and "benchmark" in arguments:
            _check_module("benchmarks", *value.split())


def _check_pip(arguments):
    extras = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["optional-dependencies"]
    for asked in re.findall(r"(?:^| )(?:lifeleft|\.)\[([^]]*)\]", " ".join(arguments)):
        assert set(asked.split(",")) <= extras.keys(), f"there is no extra {asked}"


def _check_module(name, *arguments):
    """The module exists. If it is this project's, its source names each option and each leading word."""
    if name == "lifeleft":
        return _check_mention(arguments)
    spec = importlib.util.find_spec(name)
    assert spec, f"there is no module {name}"
    if spec.submodule_search_locations:
        spec = importlib.util.find_spec(f"{name}.__main__")
        assert spec, f"{name} cannot be run"
    if name.startswith(("benchmarks", "lifeleft")):
        source = Path(spec.origin).read_text("utf-8")
        words = [*itertools.takewhile(lambda word: not word.startswith("-"), arguments)]
        for word in words + [word for word in arguments if word.startswith("--") and word != "--help"]:
            assert not re.match("[a-z-]", word) or f'"{word}"' in source, f"{name} does not take {word}"
    return None
