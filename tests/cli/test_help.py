"""``--help`` groups every flag by job, and its examples run."""

import re
import shlex

import click
import pytest

from fastcost._cli import cli

from ..support import TRIAL, command


def sections(*name):
    """The lines under each heading."""
    parts = re.findall(r"^(\S.*):\n((?: .*\n)+)", command(*name, "--help").stdout, re.M)
    return {heading: text.splitlines() for heading, text in parts}


def examples(*name):
    found = sections(*name)
    return [shlex.split(line) for line in found.get("Example") or found["Examples"]]


def flags(lines):
    return re.findall(r"^  (?:-\w, )?(--[\w-]+)", "\n".join(lines), re.M)


@pytest.mark.parametrize("name", cli.commands)
def test_each_flag_is_listed_once(name):
    listed = [flag for lines in sections(name).values() for flag in flags(lines)]
    options = [one.opts[0] for one in cli.commands[name].params if isinstance(one, click.Option)]
    assert sorted(listed) == sorted([*options, "--help"])


def test_flags_stand_with_others_of_their_job():
    found = {heading: flags(lines) for heading, lines in sections("mean").items()}
    assert list(found)[:3] == ["Examples", "What to estimate", "Groups"]
    assert found["What to estimate"] == ["--method", "--categories", "--change-from"]
    assert found["Groups"] == ["--by", "--reference"]
    assert found["Confidence intervals"][0] == "--interval"
    assert {"--horizon", "--amount-unit"} < set(found["Horizon, units and discounting"])
    assert max(map(len, found.values())) <= 12


@pytest.mark.parametrize("name", cli.commands)
def test_examples_parse_and_those_of_the_trial_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "trial.csv").write_bytes(TRIAL.read_bytes())
    for program, named, *arguments in examples(name):
        assert (program, named) == ("fastcost", name)
        assert not cli.commands[name].make_context(name, list(arguments)).args
        if "trial.csv" in arguments and name != "report":  # A page takes seconds to draw.
            run = command(name, *arguments)
            assert run.exit_code == 0, run.stderr
            assert "no effect" not in run.stderr


def test_the_first_page_begins_with_the_trial_that_the_examples_read():
    assert examples()[:2] == [examples("simulate")[0], examples("quantile")[0]]
    assert examples()[0][-2:] == ["--output", "trial.csv"]
