"""A Numba that has changed its private parts, stood in for by changing them before epispec is imported."""

import os
import subprocess
import sys

import pytest
from support import cli

SIMULATE = "simulate sir --until 3 --seed 1 --workers 1"


def run(change, command=SIMULATE, **variables):
    script = f"{change}\nfrom epispec.cli import main\nmain({command.split()})"
    environment = os.environ | {"EPISPEC_DEBUG": ""} | variables
    return subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, env=environment)


@pytest.mark.parametrize(
    "change",
    [
        "from numba.core.compiler import CompileResult; del CompileResult._reduce, CompileResult._rebuild",
        # A method that our cache lacks.
        "from numba.core.dispatcher import Dispatcher as D; c = D.compile\n"
        "D.compile = lambda self, sig: (self._cache.disable, c(self, sig))[1]",
    ],
    ids=["storing", "interface"],
)
def test_a_change_in_the_cache_costs_only_the_cache(change):
    ran = run(change)
    assert (ran.returncode, ran.stdout) == (0, cli(*SIMULATE.split()).out), ran.stderr
    assert ran.stderr.count("cannot be cached") == 1 and "Traceback" not in ran.stderr


@pytest.mark.parametrize(
    "change",
    [
        "import sys; sys.modules['numba'] = None",
        "import numba.core.ccallback as module; del module.CFunc",
        "import numba.extending as module; module.overload = lambda function: None",
        "from numba.core.ccallback import CFunc; CFunc.__init__ = lambda self, function: None",
        "from numba.core.base import BaseContext; del BaseContext.get_dummy_value",
    ],
    ids=["missing", "import", "decorator", "callback", "lowering"],
)
def test_any_other_change_is_refused_in_a_line(change, tmp_path):
    newer = "import importlib.metadata as m; v = m.version; m.version = lambda n: '0.99.0' if n == 'numba' else v(n)"
    ran = run(f"{newer}\n{change}", EPISPEC_CACHE=str(tmp_path / "cache"))
    *notes, message, hint = ran.stderr.splitlines()
    assert (ran.returncode, ran.stdout) == (2, "") and all(note.startswith("note: ") for note in notes), ran.stderr
    assert message.startswith("error E007: Numba 0.99.0 cannot") and "pip install" in hint


def test_without_the_compiler_only_the_commands_that_need_it_are_refused():
    for command in (SIMULATE, "fit eyam eyam.csv"):
        ran = run("", command, NUMBA_DISABLE_JIT="1")
        assert ran.returncode == 2 and "Traceback" not in ran.stderr
        assert ran.stderr.splitlines()[-2].startswith("error E007: NUMBA_DISABLE_JIT is set")
    assert run("", "data eyam eyam.csv", NUMBA_DISABLE_JIT="1").stdout == cli("data", "eyam", "eyam.csv").out
