import os

import pytest
from support import cli
from typer.core import TyperArgument
from typer.main import get_command

from epispec.cli.app import app


def each_argument():
    """A command, the number of arguments that are given, and the first that is missing."""
    for name, command in get_command(app).commands.items():
        arguments = [own for own in command.params if isinstance(own, TyperArgument)]
        yield from ((name, given, missing.metavar) for given, missing in enumerate(arguments))


@pytest.mark.parametrize(("command", "given", "missing"), list(each_argument()))
def test_a_missing_argument_is_refused_and_nothing_is_written(command, given, missing):
    ran = cli(command, *["sir"] * given)
    assert (ran.status, ran.out, os.listdir()) == (2, "", [])
    assert f"Missing argument '{missing}'" in ran.err
