"""Follows a page from top to bottom in the current folder, as a reader would."""

import re
from pathlib import Path

from tests.fixtures.command_line import run_command
from tests.fixtures.manual import fenced, script, simple_commands
from tests.fixtures.tools import PATIENCE, ROOT, wait_for

# These show the running agent, which may still be taking the messages of the command before.
_QUESTIONS = ("status", "derate")
_VARIABLE = re.compile(r"just now|\d+ min ago|\d+ [A-Z][a-z]{2} \d{4}|(?<![\w-])\d[\d,.]*")


def follow(name, on_config=None, on_run=None, stop_at=None):
    """Runs each `lifeleft` command before `stop_at`, and compares it with the output that the page shows.

    `on_config` gets each TOML block, and `on_run` stands for `lifeleft run`. Returns the commands that ran.
    """
    ran, page = [], fenced(ROOT / "docs" / name)
    for block, after in zip(page, [*page[1:], None], strict=True):
        if block.language == "toml" and on_config:
            on_config(block.text)
        for line, arguments in (commands := _commands(block)):
            if arguments[0] == stop_at:
                return ran
            ran.append(arguments[0])
            if arguments == ["run"]:
                on_run()
                continue
            done = _run(arguments, _shown(block, after) if line == commands[-1][0] else [])
            if target := re.search(r" > (\S+)$", line):
                Path(target[1]).write_text(done.out)
    return ran


def _commands(block):
    lines = script(block).splitlines() if block.language in ("sh", "console") else []
    return [(line, words[1:]) for line in lines for words in simple_commands(line) if words[0] == "lifeleft"]


def _shown(block, after):
    if block.language == "console":
        return [line for line in block.text.splitlines() if not line.startswith("$ ")]
    return after.text.splitlines() if after and after.language == "text" else []


def _run(arguments, shown):
    printed = []

    def matches():
        done = run_command(*arguments)
        printed[:] = (done.err + done.out).splitlines()
        return set(map(_words, shown)) <= {"", *map(_words, printed)} and done

    def complaint():
        return "\n".join([f"the output that the page shows; {arguments} printed:", *printed])

    return wait_for(matches, complaint, PATIENCE if arguments[0] in _QUESTIONS else 0)


def _words(line):
    """Times, ports and figures vary, so they are not compared."""
    return " ".join(_VARIABLE.sub("0", line).split())
