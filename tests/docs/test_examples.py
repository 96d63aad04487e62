"""Every fenced block and every inline command, on every page, is checked against the program."""

import re

import pytest

from tests.docs.block_checks import check_block
from tests.docs.command_checks import check_span
from tests.fixtures.manual import PAGES, Block, fenced, prose
from tests.fixtures.tools import ROOT


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("block", [block for page in PAGES for block in fenced(page)], ids=str)
def test_a_fenced_block(block):
    check_block(block)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_the_inline_commands_and_paths_of_a_page(page):
    text = prose(page)
    assert not re.search("```|~~~", text), "a fence is not closed, or does not start its line"
    for span in re.findall(r"`([^`]+)`", text):
        if span.strip():
            check_span(" ".join(span.split()))


@pytest.mark.parametrize(
    ("language", "text", "complaint"),
    [
        ("ruby", "puts 1", "no test covers"),
        ("", "lifeleft run", "name the language"),
        ("text", "[[monitor]]", "name the language"),
        ("console", "lifeleft run", "no command"),
        ("sh", "lifelft run", "no check knows"),
        ("sh", "lifeleft cluster broker", "no command broker"),
        ("sh", "echo 1 | lifeleft decode --topic a --colour > out", "--colour"),
        ("sh", "lifeleft event repaired pump-07", "repaired"),
        ("sh", "lifeleft backup", "Missing"),
        ("sh", "make manual", "no target"),
        ("sh", "make benchmark ARGS=speed", "does not take speed"),
        ("sh", "python -m benchmarks.nothing", "no module"),
        ("sh", 'pip install ".[fit,plots]"', "no extra"),
        ("sh", "install deploy/nothing.conf /etc", "does not exist"),
        ("toml", "[http]\nport = 80", "port"),
        ("toml", '[[monitor.scenario]]\nname = "a"\nfuture = { load = 1 }', "stress"),
        ("toml", '[project]\nname = "nothing"', "no example"),
        ("json", '{"version": 1, "kind": "trend", "signals": ["a"], "parameters": {}}', "fails_above"),
        ("python", "print(1)", "no test runs"),
    ],
)
def test_a_wrong_block_is_found(tmp_path, language, text, complaint):
    page = tmp_path / f"{tmp_path.name}.md"
    page.touch()
    with pytest.raises(Exception, match=complaint):
        check_block(Block(page, 1, language, text + "\n"))


@pytest.mark.parametrize(
    "span",
    ["lifeleft stats", "lifeleft run --last", "check --last", "--colour", "docs/no.md", "lifeleft[no]"],
)
def test_a_wrong_mention_is_found(span):
    with pytest.raises(AssertionError, match=r"\bno\b"):
        check_span(span)
