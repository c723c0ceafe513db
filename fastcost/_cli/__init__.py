"""The command line. Heavy libraries load inside the commands, so that ``--help`` is quick."""

from .commands import cli


def main() -> None:
    cli(prog_name="fastcost")
