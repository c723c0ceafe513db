"""The command line. Heavy libraries load inside the commands, so that ``--help`` is quick."""

import contextlib

import click

from .commands import cli
from .files import abandon_broken_streams
from .running import FAILED, explained


def main() -> None:
    try:
        cli(prog_name="fastcost")
    except OSError as error:  # Click could not write its own text, such as the help.
        with contextlib.suppress(OSError):
            click.echo(f"Error: {explained(error)}", err=True)
        raise SystemExit(FAILED) from None
    finally:
        abandon_broken_streams()
