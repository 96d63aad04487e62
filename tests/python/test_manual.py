"""The manual's page on Python, its notebook and its reference."""

import re
import shlex
import subprocess
import sys
import warnings

import nbformat
import pytest
from nbclient import NotebookClient

import lifeleft
import lifeleft.kinds
from tests.fixtures.command_line import run_command
from tests.fixtures.manual import blocks
from tests.fixtures.tools import ROOT

PAGE = ROOT / "docs" / "python.md"


def test_the_page_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_command(*shlex.split(*blocks(PAGE, "sh"))[1:])
    with warnings.catch_warnings(action="ignore"):
        exec("\n".join(blocks(PAGE, "python")), names := {})
    assert len(names["stream"].devices) == len(names["now"]) - 1 == 11
    assert (tmp_path / "pumps.png").exists()


def test_the_reference_has_every_public_name():
    listed = re.findall(
        r"^::: lifeleft\.(\S+)", (ROOT / "docs/python-reference.md").read_text(), re.MULTILINE
    )
    assert {*listed, "check_kind"} == {
        *lifeleft.__all__,
        *(f"kinds.{name}" for name in lifeleft.kinds.__all__),
    }


@pytest.mark.slow
def test_the_notebook_runs_and_shows_tables_and_figures(tmp_path):
    notebook = nbformat.read(ROOT / "docs/notebook.ipynb", 4)
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
    shown = [
        kind for cell in notebook.cells for each in cell.get("outputs", ()) for kind in each.get("data", ())
    ]
    assert (shown.count("image/png"), shown.count("text/html")) == (2, 5)
    assert lifeleft.load(tmp_path / "pump.json").kind == "power"


@pytest.mark.slow
def test_a_type_checker_knows_the_frame_and_the_keywords(tmp_path):
    (script := tmp_path / "script.py").write_text(
        "import lifeleft, polars\n"
        'model = lifeleft.fit("pumps.csv", signals=["vib"], fails_above=7.1)\n'
        "reveal_type(model.predict(polars.DataFrame(), last=True))\n"
        'lifeleft.fit("pumps.csv", fails_abov=7.1)\n'
        "lifeleft.predict\n"
    )
    done = subprocess.run([sys.executable, "-m", "mypy", script], cwd=ROOT, capture_output=True, text=True)
    assert re.findall(r"script\.py:(\d): error", done.stdout) == ["4", "5"], done.stdout
    assert 'Revealed type is "polars.dataframe.frame.DataFrame"' in done.stdout
