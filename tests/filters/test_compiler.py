"""How kernels are compiled and cached, and what a listener hears of that."""

import math
import os

import numba
import pytest

from lifeleft_filters.core.compiler import dispatchers, parallel
from lifeleft_filters.core.compiler.progress import listening


def test_the_pinned_numba_is_the_one_that_the_compiler_is_tuned_for():
    assert numba.version_info.short == dispatchers.TUNED_FOR


@pytest.mark.parametrize("tuned", [True, False])
def test_a_compilation_is_reported_and_a_cached_kernel_is_not(import_toy, monkeypatch, capfd, tuned):
    monkeypatch.setattr(dispatchers, "_TUNED", tuned)
    heard = []
    with listening(heard.append):
        assert import_toy().both(1.5) == 7.5
        shares = [each.share for each in heard]
        assert (shares[0], shares[-1], shares) == (0, 1, sorted(shares))
        assert any(0 < share < 1 for share in shares)
        assert [each.finished for each in heard] == [False] * (len(heard) - 1) + [True]
        heard.clear()
        assert import_toy().both(1.5) == 7.5
    assert (heard, capfd.readouterr()) == ([], ("", ""))


def test_a_callee_is_compiled_once_for_all_constants_and_can_raise(import_toy, capfd):
    toy, usual = import_toy(), numba.types.BaseFunction.get_call_type
    assert (toy.both(1.0), toy.checked(1.0, 4)) == (5.0, 4.0)
    assert len(toy.scaled._callee.overloads) == 1
    with pytest.raises(ValueError, match="negative"):
        toy.checked(1.0, -1)
    assert numba.types.BaseFunction.get_call_type is usual
    assert capfd.readouterr() == ("", "")  # nobody listens, as in the Python interface


def test_children_compile_even_past_a_kernel_that_python_cannot_run(import_toy):
    toy, heard = import_toy(), []
    with listening(heard.append):
        parallel.compile_ahead(lambda: (toy.logarithm(0.0), toy.both(1.0), toy.both(1)))
    assert {each.kernel for each in heard} == {""}  # this process compiled nothing
    assert heard[-2].share == pytest.approx(1)
    assert (toy.logarithm(0.0), toy.both(1)) == (-math.inf, 5)


def test_what_the_children_fail_to_compile_is_compiled_here(import_toy, monkeypatch):
    monkeypatch.setattr(parallel, "_calls_of", lambda _: os._exit(1))
    toy, heard = import_toy(), []
    with listening(heard.append):
        parallel.compile_ahead(lambda: toy.both(1.0))
    assert (heard[-1].kernel, toy.both(1.0)) == ("both", 5.0)
