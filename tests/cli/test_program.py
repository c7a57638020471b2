"""The command as a process of its own."""

import os
import subprocess
import sys

import pytest
import typer

from kltf.cli.app import build
from kltf.cli.plain_values import read_plainly
from tests.helpers import ROOT


def program(*arguments, **options):
    environment = {**os.environ, "PYTHONPATH": str(ROOT)}
    command = [sys.executable, "-X", "importtime", "-m", "kltf", *arguments]
    return subprocess.run(command, capture_output=True, env=environment, **options)


def test_a_pipe_is_read_and_written_whole_without_heavy_imports():
    ended = program("info", "-", "--rank", "2", input="東京,b,n\nx,x,3\ny,y,4\n".encode())
    assert ended.returncode == 0 and "東京".encode() in ended.stdout
    assert b"pydantic" not in ended.stderr and b" numba" not in ended.stderr


def test_a_fit_with_plain_options_needs_no_pydantic():
    ended = program("fit", "absent.tsv", "--rank", "2", "--known", "item=absent.tsv")
    assert ended.returncode == 1 and b"pydantic" not in ended.stderr


def test_the_exit_status():
    assert program("fit", "--rank", "two").returncode == 2


@pytest.mark.parametrize("value", ["007", "1e-3", "2.50", "1_0", "\u0663", ""])
@pytest.mark.parametrize("option", ["--rank", "--tol", "--method", "--known"])
def test_values_are_read_as_typer_reads_them(option, value):
    def parsed(change):
        change(command := typer.main.get_command(build(["fit"])))
        try:
            return repr(command.commands["fit"].make_context("", ["x", f"{option}={value}"]).params)
        except Exception as error:
            return str(error)

    assert parsed(read_plainly) == parsed(lambda _: None)
