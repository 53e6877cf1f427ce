"""Help pages: options in groups, the plugins that are installed, and examples.

A command's docstring ends in a section `Examples:`, whose lines are shown as they are.
"""

import inspect
from collections import defaultdict
from typing import Any

from typer.core import TyperCommand, TyperGroup

_PLUGIN_FLAGS = ("operator", "transform", "solver")


class _Page:
    """A mixin that replaces the layout of Typer's plain help."""

    def format_help(self: Any, context: Any, formatter: Any) -> None:
        text, _, examples = inspect.cleandoc(self.help or "").partition("Examples:\n")
        parameters = self.get_params(context)
        arguments = [it.metavar for it in parameters if it.param_type_name == "argument"]
        command = ["COMMAND"] * isinstance(self, TyperGroup)
        formatter.write_usage(context.command_path, " ".join([*command, *arguments, "[OPTIONS]"]))
        formatter.write_paragraph()
        with formatter.indentation():
            formatter.write_text(text.strip())
        for title, rows in _sections(self, context).items():
            with formatter.section(title):
                formatter.write_dl(rows)
        if examples:
            with formatter.section("Examples"):
                formatter.write(f"{examples.rstrip()}\n")


class Command(_Page, TyperCommand):
    pass


class Group(_Page, TyperGroup):
    pass


def _sections(command: Any, context: Any) -> dict[str, list[tuple[str, str]]]:
    sections = defaultdict(list)
    for name, below in getattr(command, "commands", {}).items():
        sections["Commands"].append((name, inspect.cleandoc(below.help).partition("\n\n")[0]))
    for parameter in command.get_params(context):
        text = parameter.help or ""
        if parameter.param_type_name == "argument":
            sections["Arguments"].append((parameter.metavar, text))
            continue
        if parameter.name in _PLUGIN_FLAGS:
            text += f" Installed: {', '.join(_installed(parameter.name))}."
        names = ", ".join(sorted(parameter.opts, key=len))
        label = names if parameter.is_flag else f"{names} {parameter.metavar}"
        sections[getattr(parameter, "rich_help_panel", None) or "Options"].append((label, text))
    return sections


def _installed(kind: str) -> list[str]:
    """No plugin is imported for this, nor NumPy, so help stays quick."""
    from importlib.metadata import entry_points

    return sorted(entry_points(group=f"csimaging.{kind}s").names)
