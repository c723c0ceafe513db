"""From the table of options to click's flags, and to ``--help``: examples, then flags by job."""

from collections.abc import Mapping, Sequence
from typing import Any

import click

from .._messages import Message, own
from .._options import Heading, Option

#: The key under which a command's context keeps the flags that were given differing values.
OVERRIDDEN = "fastcost.overridden"


def as_typed(name: str) -> Message:
    """A flag as the user types it: ``--price-year`` for ``price_year``."""
    return own("--" + name.replace("_", "-"))


class _SingleValued(click.Option):
    """The last value wins, as with any option, but the earlier ones are remembered."""

    def add_to_parser(self, parser: Any, ctx: click.Context) -> None:
        parser.add_option(obj=self, opts=self.opts, dest=self.name, action="append")

    def handle_parse_result(
        self, ctx: click.Context, opts: Mapping[str, Any], args: list[str]
    ) -> tuple[Any, list[str]]:
        name = str(self.name)
        if texts := opts.get(name):
            opts = {**opts, name: texts[-1]}
            if len(set(texts)) > 1:
                ctx.meta.setdefault(OVERRIDDEN, {})[name] = texts
        return super().handle_parse_result(ctx, opts, args)


def _flag(option: Option) -> click.Option:
    names, kind = [str(as_typed(option.flag))], option.kind
    if kind.parsed_as is bool:
        return click.Option(names, is_flag=True, help=option.help)
    settings: dict[str, Any] = {"type": kind.parsed_as}
    if kind.choices:
        settings["type"] = click.Choice(kind.choices)
    elif option.least is not None:
        settings["type"] = click.IntRange(option.least)
    if option.default is not None:
        settings |= {"default": option.default, "show_default": True}
    return (click.Option if option.repeat else _SingleValued)(
        names,
        help=option.help,
        metavar=option.metavar or kind.metavar,
        multiple=option.repeat,
        required=option.required,
        **settings,
    )


def _write_examples(formatter: click.HelpFormatter, lines: list[str]) -> None:
    """Never wrapped, so that each can be pasted."""
    with formatter.section("Examples" if len(lines) > 1 else "Example"):
        for line in lines:
            formatter.write(f"{' ' * formatter.current_indent}fastcost {line}".rstrip() + "\n")


class Command(click.Command):
    """Its `examples` are without its name, and `own_heading` stands over the flags without one."""

    def __init__(
        self,
        name: str,
        arguments: Sequence[click.Argument],
        options: Sequence[Option],
        examples: Sequence[str],
        own_heading: str,
        **settings: Any,
    ) -> None:
        super().__init__(name, params=[*arguments, *map(_flag, options)], **settings)
        self.examples = [f"{name} {example}" for example in examples]
        self._own_heading = own_heading
        self._headings = {option.flag: option.heading for option in options}

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        _write_examples(formatter, self.examples)
        records: dict[Heading | None, list[tuple[str, str]]] = {h: [] for h in (None, *Heading)}
        for parameter in self.get_params(ctx):
            if isinstance(parameter, click.Option) and (record := parameter.get_help_record(ctx)):
                heading = self._headings.get(str(parameter.name), Heading.RUNNING)  # For --help.
                records[heading].append(record)
        for heading, listed in records.items():
            if listed:
                with formatter.section(heading.value if heading else self._own_heading):
                    formatter.write_dl(listed)


class Commands(click.Group):
    """Its page ends with the first steps for a new user."""

    def format_epilog(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        first = {name: c.examples[0] for name, c in self.commands.items() if isinstance(c, Command)}
        _write_examples(formatter, [first["simulate"], first["quantile"], "mean --help"])
