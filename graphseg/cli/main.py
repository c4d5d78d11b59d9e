"""Find the command, run it, and turn its errors and warnings into messages."""

import errno
import gc
import importlib
import logging
import os
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import typer
from typer.core import TyperCommand, TyperGroup

from graphseg import _progress
from graphseg._version import __version__
from graphseg.cli.arguments import expand_wildcards, options_of, refuse_repeats
from graphseg.cli.declare import for_typer
from graphseg.cli.flags import offering
from graphseg.cli.output import print_message
from graphseg.errors import ConvergenceError, GraphsegWarning, InputError

_FULL_OR_CLOSED = (errno.EPIPE, errno.ENOSPC, errno.EFBIG)
# Each command is the module of its name, listed under the question that it answers.
_QUESTIONS = {
    "How segregated is a place, at what scale, and has that changed?": (
        "scales indices regions change report multilevel"
    ),
    "How clustered is a variable, and what does this map allow?": "moran correlate bounds modes",
    "Where are privilege and deprivation, and how do they bear on health?": "ice ice-change car",
    "Which subpopulations are hidden or vulnerable, and where?": "mixture cre",
    "Other commands": "convert",
}


class _WithExample:
    """Ends the help with its example on one line, so that it can be pasted."""

    help: str | None

    def format_help(self, ctx: Any, formatter: Any) -> None:
        for flag in (option for option in ctx.command.get_params(ctx) if "-" in option.opts[0]):
            flag.metavar = " " if flag.is_flag else flag.metavar  # not <bool>, as if it took one
        self.help, mark, example = (self.help or "").partition("Example: ")
        super().format_help(ctx, formatter)  # type: ignore[misc]
        print(mark + example)


class _Group(_WithExample, TyperGroup):
    pass


class _Command(_WithExample, TyperCommand):
    pass


def _overview(version: bool = typer.Option(False, "--version", help="Show the version.")) -> None:
    """Measure segregation on a map, against chance and with honest uncertainty.

    Example: graphseg scales sids2 --groups Non-white=NWBIR74 --total BIR74
    """
    if version:
        print(f"graphseg {__version__}")
        raise typer.Exit


def build_app(only: str | None = None) -> typer.Typer:
    """Return the application with every command, or `only` one, which keeps start-up short."""
    app = typer.Typer(
        cls=_Group,
        rich_markup_mode="rich",
        callback=_overview,
        invoke_without_command=True,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    panels = {name: question for question, names in _QUESTIONS.items() for name in names.split()}
    for name in [only] if only in panels else panels:
        module = importlib.import_module(f"graphseg.cli.{name.replace('-', '_')}")
        if hasattr(module, "command"):
            app.command(name, cls=_Command, rich_help_panel=panels[name])(for_typer(module.command))
            continue
        group = typer.Typer(no_args_is_help=True, help=module.HELP)
        for command in module.COMMANDS:
            group.command(command.__name__.replace("_", "-"), cls=_Command)(for_typer(command))
        app.add_typer(group, name=name, cls=_Group, rich_help_panel=panels[name])
    return app


@contextmanager
def _as_a_command() -> Iterator[None]:
    """Show progress, and print each of our warnings and notes once, as a plain line."""
    shown: set[str] = set()

    def show(kind: str, message: object) -> None:
        if str(message) not in shown:
            shown.add(str(message))
            print_message(kind, message)

    with warnings.catch_warnings(), _progress.noting(lambda message: show("note", message)):
        warnings.simplefilter("always", GraphsegWarning)
        warnings.showwarning = lambda message, *_, **__: show("warning", message)
        _progress.show_always(True)
        try:
            yield
        finally:
            _progress.show_always(False)


def run(arguments: Sequence[str]) -> int:
    """Run a command line and return its exit status."""
    app = build_app(*arguments[:1])
    program = command = typer.main.get_command(app)
    for word in arguments[:2]:
        command = getattr(command, "commands", {}).get(word, command)
    with offering(options_of(command)):
        try:
            refuse_repeats(command, arguments)
            with _as_a_command():
                return _status(program, expand_wildcards(command, arguments))
        except KeyboardInterrupt:
            return 130
        except (InputError, ConvergenceError, OSError, MemoryError) as error:
            print_message("error", _explained(error))
            return 2 if isinstance(error, InputError | OSError) else 1


def _status(program: Any, arguments: Sequence[str]) -> int:
    try:
        return program(arguments, prog_name="graphseg")
    except SystemExit as stop:
        # typer ends in silence on a closed pipe, though results were lost.
        if isinstance(stop.__context__, BrokenPipeError):
            raise stop.__context__ from None
        return int(stop.code or 0)
    finally:
        sys.stdout.flush()


def _explained(error: Exception) -> str:
    if isinstance(error, MemoryError):
        return "The machine ran out of memory. Use fewer jobs or a smaller map."
    # Readers and writers report their own files.
    if isinstance(error, OSError) and error.errno in _FULL_OR_CLOSED:
        return f"Cannot write to standard output: {error.strerror}."
    return str(error)


def main() -> None:
    """Run the ``graphseg`` program."""
    # We spread work over the cores ourselves, and idle BLAS threads spin.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    sys.stdout, sys.stderr = (s or open(os.devnull, "w") for s in (sys.stdout, sys.stderr))  # noqa: SIM115
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    # Our messages say what went wrong. Dask would add pages of its own log.
    logging.disable(logging.ERROR)
    # Searching the libraries' many objects for cycles slows both their import and our exit.
    gc.set_threshold(200_000)
    status = run(sys.argv[1:])
    for stream in (sys.stdout, sys.stderr):
        try:
            stream.flush()
        except OSError:  # Python would report the full disk or closed pipe again as it exits.
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
    gc.freeze()
    sys.exit(status)
