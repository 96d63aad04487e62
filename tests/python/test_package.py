"""What the package exports, what importing it costs, and the examples in its docstrings."""

import doctest
import importlib
import subprocess
import sys

import pytest

import lifeleft


def loaded_by(code):
    script = f"import sys; before = set(sys.modules); {code}; print(*set(sys.modules) - before)"
    return set(
        subprocess.run(
            [sys.executable, "-c", script], capture_output=True, check=True, text=True
        ).stdout.split()
    )


def test_importing_loads_nothing_else():
    assert loaded_by("import lifeleft") == {"lifeleft"}


def test_the_functions_load_no_library_until_they_are_called():
    heavy = {"numba", "numpy", "pandas", "polars", "narwhals", "scipy", "matplotlib", "typer"}
    assert not heavy & loaded_by("from lifeleft import Stream, evaluate, fit, from_limit, load")


@pytest.mark.slow
def test_it_needs_neither_pandas_nor_polars_nor_the_fit_extra(pumps_file):
    code = (
        "sys.modules.update(dict.fromkeys(['pandas', 'polars', 'pyarrow', 'scipy', 'matplotlib']));"
        "import lifeleft, pytest; model = lifeleft.from_limit('vib_rms', fails_above=7.1);"
        f"assert list(model.predict({str(pumps_file)!r}, last=True)['device'])[0] == 'pump-01';"
        f"pytest.raises(ImportError, model.plot, {str(pumps_file)!r}).match('needs the fit extra')"
    )
    assert "numba" in loaded_by(code)


def test_the_public_names_stay():
    names = "Estimate Evaluation LifeleftError LifeleftWarning Model Stream evaluate fit from_limit load"
    names += " check_kind"
    assert set(names.split()) <= set(lifeleft.__all__)
    assert all(getattr(lifeleft, name).__doc__ for name in lifeleft.__all__)
    with pytest.raises(AttributeError, match="no attribute 'predict'"):
        lifeleft.predict  # noqa: B018


@pytest.mark.filterwarnings("ignore::lifeleft.LifeleftWarning")
@pytest.mark.parametrize("module", ["model", "stream", "evaluation"])
def test_the_examples_in_the_docstrings_run(module, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    results = doctest.testmod(importlib.import_module(f"lifeleft.python.{module}"))
    assert results.attempted > results.failed == 0
