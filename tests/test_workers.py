"""No worker outlives its parent, and the loss of one is an error with a code."""

import contextlib
import os
import signal
import subprocess
import sys

import pytest
from support import cli, refused

from epispec.support import processes

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="sends POSIX signals")

PARENT = """
import os, time
from epispec.support import processes

def task(block):
    os.write(1, b"working\\n")
    time.sleep(600)

processes._in_processes(task, [range(1), range(1, 2)], 2, [], lambda: None)
"""


@pytest.mark.parametrize("name", ["SIGKILL", "SIGTERM"])
def test_workers_and_helpers_end_with_their_parent(name):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", PARENT], start_new_session=True, **pipes) as parent:
        try:
            assert [parent.stdout.readline() for _ in range(2)] == ["working\n"] * 2
            parent.send_signal(getattr(signal, name))
            errors = parent.communicate(timeout=60)[1]  # any process that was left would hold the pipes open
        except BaseException:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(parent.pid, signal.SIGKILL)
            raise
    assert "Traceback" not in errors


def dying_task(ballast=b""):
    """Nested, so that it is pickled whole."""

    def task(block):
        os.kill(os.getpid(), signal.SIGKILL)
        return [ballast]

    return task


def test_a_worker_is_killed_while_more_work_fills_the_pipe():
    with refused("E321", "killed", "--workers"):
        processes._in_processes(dying_task(bytes(1_000_000)), [range(1)] * 20, 2, [], lambda: None)


@pytest.mark.parametrize(
    "command",
    ["study sir --until 30 --every 5 --runs 8", "fit eyam eyam.csv --intervals bootstrap --replicates 100"],
    ids=["study", "bootstrap"],
)
def test_a_killed_worker_ends_a_command_with_status_3(command, monkeypatch):
    real = processes._in_processes
    monkeypatch.setattr(processes, "_WORTH_PROCESSES", 0)
    monkeypatch.setattr(processes, "_in_processes", lambda _, *others: real(dying_task(), *others))
    ran = cli(*command.split(), "--workers", 2, "--seed", 1)
    assert (ran.status, ran.out) == (3, "") and "error E321" in ran.err and "Traceback" not in ran.err
    assert "With --workers 1 no process is started" in ran.err
    assert cli(*command.split(), "--workers", 1, "--seed", 1).status == 0
