"""The command line. Heavy libraries load inside the commands, so that ``--help`` is quick."""

import contextlib
import os
import sys

import click

from .commands import cli
from .running import FAILED, explained


def main() -> None:
    try:
        cli(prog_name="fastcost", windows_expand_args=False)  # Globs are ours to expand.
    except OSError as error:  # Click could not write its own text, such as the help.
        with contextlib.suppress(OSError):
            click.echo(f"Error: {explained(error)}", err=True)
        raise SystemExit(FAILED) from None
    finally:
        # Python flushes both streams at exit, and a failure there would replace our exit code.
        for stream in filter(None, (sys.stdout, sys.stderr)):
            try:
                stream.flush()
            except OSError:
                os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
