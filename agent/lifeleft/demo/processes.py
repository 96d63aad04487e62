"""Starting the demo's broker and agent so that they end when it does."""

import contextlib
import ctypes
import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import sysconfig
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from lifeleft.errors import InputError

_PR_SET_PDEATHSIG = 1


def pick_port(usual: int) -> int:
    """The usual port if it is free, otherwise any free one."""
    with socket.socket() as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)  # as the servers do
        try:
            probe.bind(("127.0.0.1", usual))
        except OSError:
            probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])


def is_listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def broker_command(folder: Path, port: int) -> list[str]:
    places = [sysconfig.get_path("scripts"), str(Path(sys.argv[0]).parent), os.environ.get("PATH", "")]
    program = shutil.which("nats-server", path=os.pathsep.join(places))
    if program is None:
        raise InputError("the demo needs its embedded broker; install it with: pip install 'lifeleft[demo]'")
    settings = {
        "server_name": "lifeleft-demo",
        "listen": "127.0.0.1:-1",
        "jetstream": {"store_dir": str(folder)},
        "mqtt": {"listen": f"127.0.0.1:{port}"},
    }
    config = folder / "broker.conf"
    config.write_text(json.dumps(settings, ensure_ascii=False), "utf-8")
    return [program, "-c", str(config)]


class Child:
    def __init__(self, name: str, process: subprocess.Popen[bytes], log: Path) -> None:
        self._name, self._process, self._log = name, process, log

    def check(self) -> None:
        if self._process.poll() is not None:
            last_lines = self._log.read_text(errors="replace").strip().splitlines()[-3:]
            raise InputError("\n".join([f"the demo's {self._name} stopped:", *last_lines]))

    def wait_until(self, condition: Callable[[], object]) -> None:
        while not condition():
            self.check()
            time.sleep(0.05)


def _die_with_parent() -> None:
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)


@contextlib.contextmanager
def child(name: str, command: Sequence[str], folder: Path) -> Iterator[Child]:
    """In a session of its own, so that Ctrl-C reaches only the demo, which then ends it."""
    log = folder / f"{name}.log"
    with log.open("wb") as output:
        process = subprocess.Popen(
            command,
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
            start_new_session=True,
            preexec_fn=_die_with_parent,
        )
    try:
        yield Child(name, process, log)
    finally:
        # Its state is thrown away, so there is nothing to wait for.
        process.kill()
        process.wait()
