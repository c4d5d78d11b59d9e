"""How a command declares its options, and how typer is told of them.

A command is a function whose parameters have an `option` or an `argument` as their default. A
parameter whose type is a dataclass stands for that class's fields, which are declared alike.
"""

import dataclasses
import functools
import inspect
from collections.abc import Callable, Iterator, Sequence
from types import NoneType
from typing import Any, TypeAlias, get_args, get_type_hints

import typer

from graphseg.errors import InputError

Names: TypeAlias = Sequence[str]
"""The type of an option that is typed as ``A,B``. One of type ``list[str]`` may be repeated."""


@dataclasses.dataclass(frozen=True)
class Option:
    """What a parameter's name and type do not tell of its option.

    The flag is the name with dashes, unless ``flag`` gives another. A ``bool`` is a switch, which
    has no metavar. Any other option is required unless it has a default or its type allows None.
    """

    metavar: str
    help: str
    default: Any = None
    flag: str | None = None
    panel: str | None = None
    least: int | None = None
    positional: bool = False

    def parameter(self, name: str, kind: Any) -> inspect.Parameter:
        """Return the parameter from which typer makes this option."""
        flag = ("--" if name[1:] else "-") + name.rstrip("_").replace("_", "-")
        default = self.default
        if default is True:
            flag += f"/--no-{flag[2:]}"
        elif default is None and NoneType not in get_args(kind):
            default = False if kind is bool else ...
        shown: dict[str, Any] = {"metavar": self.metavar or None, "help": self.help}
        if self.positional:
            declared = typer.Argument(default, **shown)
        else:
            shown |= {"min": self.least, "rich_help_panel": self.panel}
            declared = typer.Option(default, self.flag or flag, **shown)
        keyword = inspect.Parameter.KEYWORD_ONLY
        typed = str if _is_names(kind) else kind
        return inspect.Parameter(name, keyword, default=declared, annotation=typed)


option: Callable[..., Any] = Option
argument = functools.partial(option, positional=True)


def panel(title: str) -> Callable[..., Any]:
    """Return an `option` for those that ``--help`` lists under one title."""
    return functools.partial(option, panel=title)


def split_list(text: str, flag: str) -> list[str]:
    """Split a comma-separated option, dropping blanks and repeats."""
    names = list(dict.fromkeys(part.strip() for part in text.split(",") if part.strip()))
    if not names:
        raise InputError(f"{flag} is empty. Give one or more names, separated by commas.")
    return names


def for_typer(command: Callable[..., int | None]) -> Callable[..., None]:
    """Return a command with one parameter for each option. What it returns is the exit status."""

    def flat(**given: Any) -> None:
        from graphseg.parallel import limited

        with limited(given.get("jobs")):
            raise typer.Exit(_call(command, given) or 0)

    parameters = list(_parameters(command))
    vars(flat)["__signature__"] = inspect.Signature(parameters)
    flat.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    flat.__doc__ = command.__doc__
    return flat


def _parameters(target: Callable[..., Any]) -> Iterator[inspect.Parameter]:
    """Yield the options of a command or a dataclass: its own, and then its groups'."""
    kinds, groups = get_type_hints(target), []
    for name, parameter in inspect.signature(target).parameters.items():
        if dataclasses.is_dataclass(kinds[name]):
            groups.append(kinds[name])
        else:
            yield parameter.default.parameter(name, kinds[name])
    for group in groups:
        yield from _parameters(group)


def _call(target: Callable[..., Any], given: dict[str, Any]) -> Any:
    """Call a command, or build one of its groups, with the values that were parsed."""
    kinds, values = get_type_hints(target), {}
    for name in inspect.signature(target).parameters:
        if dataclasses.is_dataclass(kinds[name]):
            values[name] = _call(kinds[name], given)
        elif _is_names(kinds[name]) and given[name] is not None:
            values[name] = split_list(given[name], f"--{name.replace('_', '-')}")
        else:
            values[name] = given[name]
    return target(**values)


def _is_names(kind: Any) -> bool:
    return kind in (Names, Names | None)
