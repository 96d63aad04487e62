"""Only a kind's own folder and the registry name that kind, and the mathematics names no flag."""

import ast
import re
import subprocess
import sys

import pytest

from lifeleft_filters.kinds.registry import KINDS
from tests.fixtures.tools import ROOT

NAME = "|".join(KINDS)
KINDS_FOLDER = "filters/lifeleft_filters/kinds/"
SOURCES = {
    path.relative_to(ROOT).as_posix(): path.read_text("utf-8")
    for package in ("agent", "filters", "simulators")
    for path in (ROOT / package).rglob("*.py")
}
# The same word in another sense.
OTHER_SENSES = {
    "agent/lifeleft/files/numbers.py": {"power"},  # a group of a regular expression
    "simulators/lifeleft_sim/machines.py": {"exponential"},  # a shape of wear
    "simulators/lifeleft_sim/field.py": {"exponential"},  # a shape of wear
    f"{KINDS_FOLDER}fleet/bank_fit.py": {"power", "exponential"},  # shapes of wear
    f"{KINDS_FOLDER}fleet/fit.py": {"power", "exponential"},
    **{
        f"filters/lifeleft_filters/{module}.py": {"power", "exponential"}  # laws of stress
        for module in (
            "core/stress",
            "stress/laws",
            "selection/stress_checks",
            "selection/stress_data",
            "selection/stress_suggestions",
        )
    },
}
# Words for the user, on which no behaviour depends.
MESSAGES = {
    ("agent/lifeleft/outputs/prometheus/device_metrics.py", "hmm"),  # a released metric's help
}
# The default kind's filter bank. The contract in pyproject.toml names the modules.
SHARED = {(f"{KINDS_FOLDER}regression/summary.py", "trend")}


def strings(source):
    """All but docstrings, which may cite a kind as an example."""
    nodes = list(ast.walk(ast.parse(source)))
    docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
    constants = [node for node in nodes if isinstance(node, ast.Constant) and node not in docstrings]
    return [node.value for node in constants if isinstance(node.value, str)]


def kinds_named(source, other_senses=()):
    """In an import, as a whole string, or in a message."""
    found = set()
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import | ast.ImportFrom):
            for alias in node.names:
                found.update(re.findall(rf"kinds\.({NAME})\b", f"{getattr(node, 'module', '')}.{alias.name}"))
    for text in strings(source):
        found.update({text} & set(KINDS) - set(other_senses))
        found.update(
            re.findall(rf"""kinds?[ .="`]+({NAME})\b""", text), re.findall(r"\b(wiener|hmm)\b", text)
        )
    return found


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        ("from lifeleft_filters.kinds import registry, hmm", {"hmm"}),
        ("from lifeleft_filters.kinds.power.fit import fit", {"power"}),
        ("import lifeleft_filters.kinds.fleet.model", {"fleet"}),
        ("quick = model.kind in ('trend', 'exponential')", {"trend", "exponential"}),
        ("advice = f'{why}; try --kind trend'", {"trend"}),
        ("advice = 'use kind \"power\"'", {"power"}),
        ("note = 'the fleet shows a trend, as a power of age'", set()),
    ],
)
def test_the_scan_tells_a_kind_from_an_ordinary_word(source, expected):
    assert kinds_named(source) == expected


def test_no_code_outside_a_kinds_folder_names_it():
    assert kinds_named(SOURCES[f"{KINDS_FOLDER}registry.py"]) == set(KINDS)
    found = {
        (path, kind)
        for path, source in SOURCES.items()
        for kind in kinds_named(source, OTHER_SENSES.get(path, ()))
        if not path.startswith((f"{KINDS_FOLDER}{kind}/", f"{KINDS_FOLDER}registry.py"))
    }
    assert found - MESSAGES == SHARED


def test_the_mathematics_names_no_flag_and_no_command():
    texts = [
        text for path, source in SOURCES.items() if path.startswith("filters/") for text in strings(source)
    ]
    assert len(texts) > 100
    assert [text for text in texts if re.search(r"--[a-z]|`lifeleft [a-z]", text)] == []


def test_the_help_lists_the_kinds_without_loading_their_mathematics():
    script = (
        "import sys; sys.modules['numba'] = sys.modules['scipy'] = None\n"
        "from lifeleft.cli.main import build_app\n"
        "build_app()(['fit', '--help'])"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert set(KINDS) <= set(re.findall(r"\w+", done.stdout))
