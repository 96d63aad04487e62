"""Every kernel has a slow twin of its own, or is called by a kernel that has."""

import ast
import importlib
from pathlib import Path

import lifeleft_filters

SOURCE = Path(lifeleft_filters.__file__).parent


def kernels():
    """Each kernel's name, with the names of the functions that it calls."""
    found = {}
    for file in SOURCE.rglob("*.py"):
        module = ".".join(file.relative_to(SOURCE).with_suffix("").parts)
        for function in ast.parse(file.read_text()).body:
            if {"kernel", "entry_kernel"} & set(map(ast.unparse, getattr(function, "decorator_list", ()))):
                found[f"{module}.{function.name}"] = set(callees(module, function))
    return found


def callees(module, function):
    for call in ast.walk(function):
        if isinstance(call, ast.Call):
            callee = importlib.import_module(f"lifeleft_filters.{module}")
            for name in ast.unparse(call.func).split("."):
                callee = getattr(callee, name, None)
            if callee := getattr(callee, "py_func", callee):
                yield f"{callee.__module__}.{callee.__name__}".removeprefix("lifeleft_filters.")


def twinned():
    for file in Path(__file__).parent.rglob("test_*.py"):
        for call in ast.walk(ast.parse(file.read_text())):
            if isinstance(call, ast.Call) and ast.unparse(call.func) == "twin_of":
                yield from map(ast.literal_eval, call.args)


def test_every_kernel_is_reached_by_a_twin():
    unreached, waiting = kernels(), list(twinned())
    assert set(waiting) <= set(unreached)
    while waiting:
        waiting += unreached.pop(waiting.pop(), ())
    assert list(unreached) == []
