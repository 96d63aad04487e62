"""The unit file, and what the agent says on a notify socket in systemd's place."""

import os
import queue
import re
import shlex
import signal
import socket
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import nullcontext
from pathlib import Path
from types import SimpleNamespace

import pytest

from lifeleft.background import in_background
from lifeleft.cli.console import progress
from lifeleft.outputs.statistics import AgentStatistics
from lifeleft.service.compiling import reporting_compilation
from lifeleft.service.systemd import Notifier
from lifeleft_filters.core.compiler import dispatchers
from tests.fixtures.agent import Agent
from tests.fixtures.deployed import DEPLOY, adapted
from tests.fixtures.tools import PATIENCE, free_port, lifeleft, tool

UNIT = adapted("systemd/lifeleft.service", {"/opt/lifeleft/bin": Path(sys.executable).parent})


def unit():
    """The unit needs kill as a program, which a small image may lack."""
    return UNIT.replace("/bin/kill", tool("kill"))


def analyze(folder, *arguments):
    (folder / "lifeleft.service").write_text(unit())
    command = [tool("systemd-analyze"), *arguments, folder / "lifeleft.service"]
    return subprocess.run(command, capture_output=True, text=True)


def test_the_unit_verifies_without_output(tmp_path):
    # An unknown key is only a line on stderr.
    done = analyze(tmp_path, "verify")
    assert (done.returncode, done.stdout + done.stderr) == (0, "")


def test_the_unit_is_hardened(tmp_path):
    done = analyze(tmp_path, "security", "--offline=true", "--threshold=20")
    assert done.returncode == 0, done.stdout + done.stderr


def test_the_user_that_is_made_is_the_one_that_runs_it(tmp_path):
    (tmp_path / "etc").mkdir()
    command = [
        tool("systemd-sysusers"),
        "--dry-run",
        f"--root={tmp_path}",
        DEPLOY / "systemd/lifeleft.sysusers",
    ]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    (user,) = re.findall(r"^User=(.*)", UNIT, re.MULTILINE)
    assert re.search(rf"Creating user '?{user}\b", done.stderr)


@pytest.mark.parametrize(
    ("uptime", "answers", "waits"),
    [(5, "no no yes", 2), (117, "no no no no no", 3), (5000, "no", 0), (5, "", 0)],
    ids=["until sync", "no network", "a later restart", "no answer"],
)
def test_the_start_waits_for_time_sync_but_not_for_ever(tmp_path, uptime, answers, waits):
    (line,) = re.findall(r"^ExecStartPre=-(.*)", UNIT, re.MULTILINE)
    *shell, script = shlex.split(line.replace("$$", "$").replace("/proc/uptime", "uptime"))
    (tmp_path / "uptime").write_text(f"{uptime}.25 1.00\n")
    stand_ins = f"""
        waits=0
        sleep() {{ waits=$((waits + 1)); echo "$(({uptime} + waits)).25 1.00" > uptime; }}
        timedatectl() {{ set -- {answers} ""; shift $waits; echo "$1"; }}
    """
    command = [*shell, f"{stand_ins}{script}; echo $waits"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=PATIENCE)
    assert (done.stdout, done.stderr) == (f"{waits}\n", "")
    assert not re.search(r"^(After|Wants|Requires)=.*time-sync", UNIT, re.MULTILINE)


class Systemd(socket.socket):
    """Reads all the time, as systemd does, since the kernel queues only a few datagrams."""

    def __init__(self, address):
        super().__init__(socket.AF_UNIX, socket.SOCK_DGRAM)
        self.bind(address)
        self.address, self.messages = address, queue.Queue()
        self._reader = threading.Thread(target=self._read)
        self._reader.start()

    def _read(self):
        while message := self.recv(4096):
            self.messages.put(message.decode())

    def until(self, start):
        """Every line, to the end of the first message that has one with this start."""
        lines, deadline = [], time.monotonic() + PATIENCE
        while not any(line.startswith(start) for line in lines):
            lines += self.messages.get(timeout=max(deadline - time.monotonic(), 0)).split("\n")
        return lines

    def __exit__(self, *_):
        self.shutdown(socket.SHUT_RD)
        self._reader.join()
        self.close()


@pytest.fixture
def systemd():
    # A socket's path must be short.
    with tempfile.TemporaryDirectory() as folder, Systemd(f"{folder}/notify") as listener:
        yield listener


def reload_as_the_unit_does(agent):
    """Return the first command that fails, as systemd stops there."""
    environment = os.environ | {"LIFELEFT_CONFIG": str(agent.config)}
    for line in re.findall(r"^ExecReload=(.*)", unit(), re.MULTILINE):
        command = shlex.split(line.replace("$MAINPID", str(agent.process.pid)))
        if (done := subprocess.run(command, env=environment, capture_output=True, text=True)).returncode:
            return done
    return None


@pytest.mark.slow
def test_readiness_watchdog_reload_and_stop(systemd, tmp_path):
    environment = os.environ | {"NOTIFY_SOCKET": systemd.address, "WATCHDOG_USEC": "400000"}
    with Agent(tmp_path, f"mqtt://127.0.0.1:{free_port()}", environment=environment) as agent:
        assert lifeleft("check", "--compile", "--config", agent.config).returncode == 0
        agent.start(ready=False)
        # Ready means loaded. No broker is there, which the status says and which must not stop the pings.
        assert systemd.until("READY=1") == ["READY=1"]
        assert agent.get("/api/devices") == (200, "[]\n")
        systemd.until("STATUS=cannot reach the broker")
        for _ in range(3):
            systemd.until("WATCHDOG=1")

        good = agent.config.read_text()
        agent.config.write_text(good.replace("probability", "probabilty"))
        assert 'did you mean "probability"' in reload_as_the_unit_does(agent).stderr
        assert agent.metric("lifeleft_config_reload_successful") == 1

        agent.config.write_text(good.replace('"wear"', '"renamed"'))
        assert reload_as_the_unit_does(agent) is None
        assert systemd.until("RELOADING=1")[-1].startswith("MONOTONIC_USEC=")
        systemd.until("READY=1")
        assert agent.metric("lifeleft_devices", monitor="renamed") == 0

        assert agent.stop(signal.SIGTERM) == 0
        systemd.until("STOPPING=1")


@pytest.mark.slow
def test_a_stuck_main_loop_stops_the_watchdog_pings_while_http_still_answers(systemd, tmp_path):
    environment = os.environ | {"NOTIFY_SOCKET": systemd.address, "WATCHDOG_USEC": "200000"}
    with Agent(tmp_path, f"mqtt://127.0.0.1:{free_port()}", environment=environment) as agent:
        # A signal's handler runs in the main thread, and this one blocks it as a hung disk would.
        code = (
            "import signal, time; from lifeleft.service.systemd import Notifier;"
            "signal.signal(signal.SIGUSR1, lambda *_: (Notifier().send('STUCK=1'), time.sleep(600)));"
            "import lifeleft.__main__"
        )
        command = [sys.executable, "-c", code, "run", "--config", agent.config]
        agent.process = subprocess.Popen(command, env=environment)
        systemd.until("READY=1")
        systemd.until("WATCHDOG=1")
        agent.process.send_signal(signal.SIGUSR1)
        systemd.until("STUCK=1")
        with pytest.raises(queue.Empty):
            systemd.messages.get(timeout=0.6)
        assert agent.get("/metrics")[0] == 200


@pytest.mark.slow
def test_a_first_start_reports_its_compilation_and_can_be_stopped(systemd, tmp_path):
    environment = os.environ | {
        "NOTIFY_SOCKET": systemd.address,
        "LIFELEFT_CACHE_DIR": str(tmp_path / "cache"),
    }
    with Agent(tmp_path, f"mqtt://127.0.0.1:{free_port()}", environment=environment) as agent:
        pid = agent.start(ready=False).process.pid
        assert systemd.until("STATUS=") == [
            "EXTEND_TIMEOUT_USEC=300000000",
            "STATUS=compiling the numerical code, 0% done",
        ]
        code, text = agent.get("/readyz")
        assert (code, "starting: compiling the numerical code" in text) == (503, True)
        systemd.until("EXTEND_TIMEOUT_USEC=")  # again, once a child has made progress
        (child,) = Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
        assert agent.stop(signal.SIGTERM) == 0
        assert "READY=1" not in systemd.until("STOPPING=1")
        assert not Path(f"/proc/{child}").exists()
        assert re.search(
            "compiling the numerical code, 0% done.*stopped while compiling", agent.log, re.DOTALL
        )


def test_a_later_compilation_feeds_the_watchdog_and_ends_at_a_signal(systemd, import_toy, monkeypatch):
    monkeypatch.setenv("NOTIFY_SOCKET", systemd.address)
    monkeypatch.setenv("WATCHDOG_USEC", "4")
    toy, statistics, signals = import_toy(), AgentStatistics(), SimpleNamespace(stop=False)
    statistics.problem = None
    with reporting_compilation(statistics, Notifier(), signals):
        toy.both(1.0)
        assert statistics.problem is None
        signals.stop = True
        toy.logarithm(1.0)
    lines = systemd.until("STOPPING=1")
    assert "STATUS=compiling the numerical code (both), 0% done" in lines
    assert min(lines.count("WATCHDOG=1"), lines.count("EXTEND_TIMEOUT_USEC=300000000")) > 1
    assert not toy.logarithm.compiled.overloads


def test_a_compilation_beside_the_main_loop_extends_the_reload_and_ends_at_a_signal(
    systemd, import_toy, monkeypatch
):
    monkeypatch.setenv("NOTIFY_SOCKET", systemd.address)
    toy, statistics, notifier = import_toy(), AgentStatistics(), Notifier()
    statistics.problem, signals, checked = None, SimpleNamespace(stop=False), threading.Event()
    with reporting_compilation(statistics, notifier, signals):
        # Holds the compiler just after its first report.
        monkeypatch.setattr(
            dispatchers.shortcuts,
            "taken",
            lambda: nullcontext(notifier.send("HELD=1") or checked.wait(PATIENCE)),
        )
        compiling = in_background(lambda: toy.both(1.0), "reload")
        assert systemd.until("HELD=1") == ["EXTEND_TIMEOUT_USEC=300000000", "HELD=1"]
        notifier.alive("reading")
        assert systemd.until("STATUS=") == ["STATUS=reading; compiling the numerical code (both), 0% done"]
        assert statistics.problem is None
        signals.stop = True
        checked.set()
    assert compiling.exception(timeout=0)
    assert (notifier.meanwhile, len(toy.both.compiled.overloads)) == (None, 0)


def test_the_check_of_a_reload_asks_for_more_time(systemd, import_toy, monkeypatch):
    assert "\nNotifyAccess=exec\n" in UNIT
    monkeypatch.setenv("NOTIFY_SOCKET", systemd.address)
    with progress():
        import_toy().logarithm(1.0)
    assert systemd.until("EXTEND_TIMEOUT_USEC=") == ["EXTEND_TIMEOUT_USEC=300000000"]


def test_a_socket_in_the_abstract_namespace_is_reached(monkeypatch):
    name = f"lifeleft-test-{os.getpid()}"
    monkeypatch.setenv("NOTIFY_SOCKET", f"@{name}")
    with Systemd(f"\0{name}") as systemd:
        Notifier().alive("two\nREADY=1")
        assert systemd.until("STATUS=") == ["STATUS=two\\nREADY=1"]
