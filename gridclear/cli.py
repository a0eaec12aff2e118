"""The `gridclear` command: every module of `gridclear.commands` adds its own part."""

import importlib
import os
import pkgutil
import sys

import typer

from engine.model.errors import ClearingError, InputError, JournalError
from gridclear import commands
from gridclear.terminal import printable


def build_app() -> typer.Typer:
    app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)

    @app.callback()
    def gridclear() -> None:
        """A real-time auction engine for electricity, with a replayable journal."""

    for module in pkgutil.iter_modules(commands.__path__):
        importlib.import_module(f"{commands.__name__}.{module.name}").register(app)
    return app


def main() -> None:
    try:
        build_app()(prog_name="gridclear")
    except InputError as error:
        _stop(error, 2)
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (ClearingError, JournalError, ConnectionError) as error:
        _stop(error, 3)


def _stop(error: Exception, status: int) -> None:
    print("error:", "\n".join(map(printable, str(error).split("\n"))), file=sys.stderr)
    sys.exit(status)


if __name__ == "__main__":
    main()
