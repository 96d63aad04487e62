"""What the quick commands import, and what a command says while it compiles."""

import os
import pty
import subprocess
import sys
from pathlib import Path

import pytest

from lifeleft.cli.console import progress
from lifeleft.config.load import load_config
from lifeleft.demo import plant
from lifeleft.monitors import load_monitors
from lifeleft.service.warm_up import load_kernels
from lifeleft_filters.core.compiler import parallel
from lifeleft_filters.core.jit import Kernel
from tests.fixtures.agent import MONITOR, SOURCE, Agent
from tests.fixtures.tools import free_port

DEFAULT = MONITOR.replace('model = "model.json"', 'signal = "vib"\nfails_above = 7')
FITTED = MONITOR.replace("model.json", str(Path(plant.__file__).with_name("models") / "pump.json"))
NEVER = {
    "numba",
    "llvmlite",
    "scipy",
    "prometheus_client",
    "sqlite3",
    "http.server",
    "lifeleft.engine.engine",
}


@pytest.mark.parametrize(
    ("monitor", "command", "says", "unwanted"),
    [
        (DEFAULT, "--help", "Usage", {"numpy", "pydantic", "paho"}),
        (DEFAULT, "check", "is valid", {"paho", "rich", "ssl", "importlib.metadata"}),
        (FITTED, "check", "is valid", {"paho", "rich"}),
        (DEFAULT, "status", "no agent answers", {"numpy", "paho"}),
        (DEFAULT, "event replaced pump-1", "cannot reach the broker", {"numpy", "rich"}),
    ],
    ids=["help", "check", "check a model", "status", "event"],
)
def test_a_quick_command_imports_nothing_slow(tmp_path, monitor, command, says, unwanted):
    Agent(tmp_path, f"mqtt://127.0.0.1:{free_port()}", SOURCE + monitor)
    code = "import atexit, sys; atexit.register(lambda: print('\\n', *sys.modules)); import lifeleft.__main__"
    environment = os.environ | {"LIFELEFT_CONFIG": "lifeleft.toml"}
    done = subprocess.run(
        [sys.executable, "-c", code, *command.split()],
        cwd=tmp_path,
        env=environment,
        capture_output=True,
        text=True,
    )
    assert says in done.stdout + done.stderr
    loaded = set(done.stdout.splitlines()[-1].split())
    assert ("typer" in loaded, loaded & (NEVER | unwanted)) == (True, set())


def test_a_compilation_is_one_line_on_stderr_and_the_cache_is_silent(import_toy, capsys):
    with progress():
        import_toy().both(1.0)
    out, said = capsys.readouterr()
    assert (out, said.splitlines()[0]) == ("", "  0% compiling the numerical code (both)")
    with progress():
        import_toy().both(1.0)
    assert capsys.readouterr() == ("", "")


def test_on_a_terminal_it_is_a_bar_below_that_of_the_work(import_toy, monkeypatch):
    screen, terminal = pty.openpty()
    monkeypatch.setenv("TERM", "xterm")
    with open(terminal, "w", encoding="utf-8") as stream, open(screen, "rb", buffering=0) as shown:
        with monkeypatch.context() as patch:
            patch.setattr(sys, "stderr", stream)
            with progress() as show:
                show("fitting", 0.5)
                import_toy().logarithm(1.0)
        drawn = shown.read(1 << 16).decode(errors="replace")
    assert all(part in drawn for part in ("━", "fitting", "compiling the numerical code (logarithm)"))


def test_the_dry_run_finds_every_kernel_that_the_default_kind_calls(tmp_path, monkeypatch):
    """One that it missed would be compiled afterwards, on one core."""
    config = load_config(Agent(tmp_path, "mqtt://127.0.0.1:1", SOURCE + DEFAULT).config)
    specs, called = load_monitors(config), set()
    found = parallel._calls_of(lambda: load_kernels(config, specs))

    def record(kernel, *arguments):
        if kernel.compiled is not kernel.py_func:
            called.add((kernel, tuple(map(kernel.compiled.typeof_pyval, arguments))))
        return kernel.compiled(*arguments)

    monkeypatch.setattr(Kernel, "intercept", record)
    load_kernels(config, specs)
    assert len(called) > 5
    assert called == {(kernel, each) for kernel, signatures in found.items() for each in signatures}
