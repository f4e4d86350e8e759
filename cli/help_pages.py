"""Help pages and usage errors in plain columns. Typer's boxes cut long flags off at 80 columns."""

import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from inspect import signature
from typing import Any

import typer
from typer.core import TyperCommand, TyperGroup

from icpreg_cli import layout, terminal
from icpreg_cli.flags import OTHER, PANELS

_NAME_WIDTH = 26  # columns before a flag's description, at most
_OWN_WORDS = {
    "--help": "Show this help.",
    "--install-completion": "Make the Tab key complete icpreg's commands and flags in this shell: "
    "bash, zsh, fish or PowerShell.",
    "--show-completion": "Print the script that --install-completion would install.",
}
# Typer does not export this class, and its versions keep it in different places.
_UsageError: Any = typer.BadParameter.__base__

_Row = tuple[str, str]  # a name and its description


class Command(TyperCommand):
    """Its epilog holds its examples, one on each line."""

    def format_help(self, ctx: Any, formatter: Any) -> None:
        arguments = [each for each in self.params if each.param_type_name == "argument"]
        usage = [_placeholder(each) for each in arguments]
        usage += [f"-o {flag.metavar}" for flag in _flags(self, ctx) if flag.required]
        lines = _opening(f"{self.name} {' '.join([*usage, '[OPTIONS]'])}", self.help)
        lines += _section("Arguments", (_argument_row(self, each) for each in arguments))
        for panel in PANELS:
            flags = [flag for flag in _flags(self, ctx) if _panel(flag) == panel]
            lines += _section(panel, map(_flag_row, flags))
        formatter.write("\n".join(lines + _examples(self.epilog)))


class Group(TyperGroup):
    def format_help(self, ctx: Any, formatter: Any) -> None:
        lines = _opening("COMMAND [OPTIONS]", self.help)
        commands: list[Any] = list(self.commands.values())
        indent = max(len(command.name) for command in commands) + 4
        for panel in dict.fromkeys(map(_panel, commands)):
            rows = [(c.name, _paragraphs(c.help)[0]) for c in commands if _panel(c) == panel]
            lines += _section(panel, rows, indent)
        lines += _section("Options", map(_flag_row, _flags(self, ctx)))
        statuses = [
            ("0", "The command is done, and its result can be trusted."),
            (str(terminal.DOUBTFUL), "The command ran, but its result is doubtful."),
            (str(terminal.BAD_INPUT), "An input or a flag cannot be used."),
        ]
        lines += _section("Exit status", statuses, indent=5)
        formatter.write("\n".join(lines + _examples(self.epilog)))

    def make_context(self, *args: Any, **options: Any) -> Any:
        with _plain_usage_errors():
            return super().make_context(*args, **options)

    def invoke(self, ctx: Any) -> Any:
        with _plain_usage_errors(ctx):
            return super().invoke(ctx)


@contextmanager
def _plain_usage_errors(ctx: Any = None) -> Iterator[None]:
    try:
        yield
    except _UsageError as error:
        command = " ".join(filter(None, ["icpreg", ctx and ctx.invoked_subcommand]))
        terminal.say_error(error.format_message().replace("Value error, ", ""))
        terminal.say(f"Run `{command} --help` to see what it takes.")
        sys.exit(terminal.BAD_INPUT)


def _flags(command: Any, ctx: Any) -> list[Any]:
    return [each for each in command.get_params(ctx) if each.param_type_name == "option"]


def _panel(item: Any) -> str:
    panel = getattr(item, "rich_help_panel", None)
    return panel if isinstance(panel, str) else OTHER


def _placeholder(argument: Any) -> str:
    return argument.metavar if argument.required else f"[{argument.metavar}]"


def _argument_row(command: Any, argument: Any) -> _Row:
    """From its declaration, since some pairs of Typer and Click lose an argument's help."""
    declared = signature(command.callback).parameters[argument.name].annotation
    return argument.metavar, declared.__metadata__[0].help


def _flag_row(flag: Any) -> _Row:
    names = ", ".join([*sorted(flag.opts, key=lambda name: name[1] == "-"), *flag.secondary_opts])
    own_words = [_OWN_WORDS[name] for name in flag.opts if name in _OWN_WORDS]
    return f"{names} {flag.metavar or ''}".rstrip(), own_words[0] if own_words else flag.help


def _opening(usage: str, description: str | None) -> list[str]:
    lines = layout.wrapped(f"Usage: icpreg {usage}", _width())
    lines[0] = _styled(lines[0], "bold")
    for paragraph in _paragraphs(description):
        lines += ["", *layout.wrapped(paragraph, _width())]
    return lines


def _section(title: str, rows: Iterable[_Row], indent: int = _NAME_WIDTH) -> list[str]:
    indent, lines = min(indent, _width() // 3), []
    for name, description in rows:
        first, *others = layout.wrapped(description, _width() - indent)
        gap = indent - len(name) - 2
        if gap < 2:
            lines += [f"  {_styled(part, 'cyan')}" for part in layout.wrapped(name, _width() - 2)]
            others.insert(0, first)
        else:
            lines.append(f"  {_styled(name, 'cyan')}{' ' * gap}{first}")
        lines += [" " * indent + line for line in others]
    return ["", _styled(f"{title}:", "bold"), *lines] if lines else []


def _examples(epilog: str | None) -> list[str]:
    lines = ["", _styled("Examples:", "bold")]
    for example in (epilog or "").strip().splitlines():
        lines += layout.shell_lines(example.split(), _width(), quote=str)
    return lines


def _paragraphs(text: str | None) -> list[str]:
    return [" ".join(paragraph.split()) for paragraph in (text or "").split("\n\n")]


def _styled(text: str, style: str) -> str:
    return terminal.styled(text, style, sys.stdout)


def _width() -> int:
    return terminal.width(sys.stdout)
