"""The entry point: finds the command, and turns errors into a message and an exit status."""

import gc
import io
import logging
import os
import sys
from importlib import import_module
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

from gnd_worker.cli.options import with_groups
from gnd_worker.cli.stderr import configure_logging
from gnd_worker.model.errors import GndError, InputError

COMMANDS = (
    "demo",
    "run",
    "replay",
    "compare",
    "whatif",
    "plan",
    "ask",
    "send",
    "record",
    "export",
    "generate",
    "convert",
    "inspect",
)
# Batches make many short-lived objects and few cycles; Python's default of 700 wastes time on them.
OBJECTS_PER_COLLECTION = 50_000


class _PlainFlags:
    """Mends Typer's help for flags that take no value."""

    def get_params(self, ctx: Any) -> Any:
        parameters = super().get_params(ctx)  # type: ignore[misc]
        for parameter in parameters:
            if getattr(parameter, "is_flag", False):
                parameter.metavar = ""  # Not <bool>.
            if parameter.secondary_opts:
                # Its --no- form adds a column, for which the main panel has no room at 80.
                parameter.rich_help_panel = "On or off"
        return parameters


class _Command(_PlainFlags, TyperCommand):
    pass


class _Group(_PlainFlags, TyperGroup):
    pass


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"gnd-worker {version('gnd-worker')}")
        raise typer.Exit


def _gnd(
    _version: Annotated[
        bool,
        typer.Option("--version", help="Print the version.", callback=_show_version, is_eager=True),
    ] = False,
) -> None:
    """Online network design: a path, tree or set of resources for each request, as it arrives."""


def build_app(commands: tuple[str, ...] = COMMANDS) -> typer.Typer:
    """Each command is the function of its name in the module of its name."""
    app = typer.Typer(
        cls=_Group,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    app.callback()(_gnd)
    for name in commands:
        module = import_module(f"gnd_worker.cli.commands.{name}")
        app.command(name, cls=_Command)(with_groups(getattr(module, name)))
    return app


def main() -> None:
    """Exit status: 0 done, 2 wrong call or unreadable file, 1 otherwise."""
    gc.set_threshold(OBJECTS_PER_COLLECTION)
    configure_logging()
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A name that the terminal's encoding lacks must not cost the result.
        sys.stdout.reconfigure(errors="backslashreplace")
    # Only the command that was asked for is imported.
    asked = tuple(name for name in sys.argv[1:2] if name in COMMANDS)
    try:
        build_app(asked or COMMANDS)(prog_name="gnd")
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
    except ModuleNotFoundError as error:
        if error.name != "fcntl":
            raise
        sys.exit("error: this command needs Linux or macOS; on Windows, run it in WSL or Docker")
    except (GndError, OSError) as error:
        logging.getLogger("gnd_worker").error("%s", error)
        sys.exit(2 if isinstance(error, InputError) else 1)
    finally:
        # Spares the interpreter a last walk over numba's objects.
        gc.freeze()
