"""Check and complete a command line before it is parsed."""

import glob
import os
from collections.abc import Sequence
from typing import Any

from graphseg.errors import InputError


def expand_wildcards(command: Any, arguments: Sequence[str]) -> list[str]:
    """Replace an argument such as ``*.json`` by its files, which Windows's shells do not do."""
    valued = {flag for flag, option in options_of(command).items() if not option.is_flag}
    expanded: list[str] = []
    for before, word in zip(["", *arguments], arguments, strict=False):
        is_pattern = before not in valued and word[:1] != "-" and not os.path.lexists(word)
        # Brackets are commoner in names than in patterns.
        files = glob.glob(word.replace("[", "[[]")) if is_pattern and {*word} & {*"*?"} else []
        expanded += sorted(files) or [word]
    return expanded


def options_of(command: Any) -> dict[str, Any]:
    """Return a command's options, by each of their flags."""
    return {
        flag: option
        for option in command.params
        for flag in (*option.opts, *option.secondary_opts)
        if flag.startswith("-")
    }


def refuse_repeats(command: Any, arguments: Sequence[str]) -> None:
    """Stop if an option that takes one value has two that differ: the parser keeps the last."""
    options = options_of(command)
    given: dict[str, tuple[str, str]] = {}
    words = iter(arguments)
    for word in words:
        if word == "--":
            return
        flag, equals, value = word.partition("=") if word[:2] == "--" else (word[:2], "", word[2:])
        if (option := options.get(flag)) is None:
            continue
        if option.is_flag:
            value = str(flag in option.opts)
        elif not (equals or value):
            value = next(words, "")
        typed = flag if option.is_flag else f"{flag} {value}"
        earlier, earlier_typed = given.setdefault(option.name, (value, typed))
        if earlier != value and not option.multiple:
            is_list = "," in (option.metavar or "") or option.metavar == "LIST"
            raise InputError(
                f"{flag} is given twice: {earlier_typed}, and {typed}. Give it once"
                + (f", as {flag} {earlier},{value} for both." if is_list else ".")
            )
