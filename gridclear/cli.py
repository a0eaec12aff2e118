"""The `gridclear` command, and its exit status.

Status 1 says that a journal differs. Python, typer and rich all use it for a crash, so that is changed here.
"""

import errno
import os
import sys
import traceback
from contextlib import suppress
from typing import TYPE_CHECKING, NoReturn

from gridclear.engine.model.errors import ClearingError, InputError, JournalError
from gridclear.terminal.text import printable

if TYPE_CHECKING:
    import typer

BAD_INPUT = 2
COULD_NOT_FINISH = 3
CRASHED = 4
INTERRUPTED = 130  # these two as a shell reports SIGINT and SIGPIPE
OUTPUT_CLOSED = 141
_DISK_FAULTS = errno.ENOSPC, errno.EDQUOT, errno.EIO, errno.EROFS


def build_app() -> "typer.Typer":
    from gridclear.commands.app import new_app  # here, so that a broken install is a crash like any other

    return new_app()


def main() -> None:
    try:
        _run()
    except InputError as error:
        _stop(BAD_INPUT, f"error: {error}")
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        _stop(OUTPUT_CLOSED)
    except (ClearingError, JournalError, ConnectionError) as error:
        _stop(COULD_NOT_FINISH, f"error: {error}")
    except KeyboardInterrupt:
        _stop(INTERRUPTED)
    except SystemExit:
        raise
    except BaseException as error:
        if isinstance(error, OSError) and error.errno in _DISK_FAULTS:
            _stop(COULD_NOT_FINISH, f"error: {error}")
        _stop(CRASHED, f"{traceback.format_exc()}error: gridclear crashed")


def _run() -> None:
    import typer

    try:
        build_app()(prog_name="gridclear")
    except SystemExit as stop:
        cause = stop.__context__
        if isinstance(cause, BrokenPipeError):
            raise cause from None
        if not isinstance(cause, typer.Exit) and stop.code not in (None, 0, BAD_INPUT):
            raise RuntimeError("a library ended the program") from stop
        if sys.stdout:
            sys.stdout.flush()  # while a failure can still be given its status
        raise


def _stop(status: int, message: str = "") -> NoReturn:
    if message:
        with suppress(OSError):
            print("\n".join(map(printable, message.split("\n"))), file=sys.stderr)
    for stream in filter(None, (sys.stdout, sys.stderr)):
        try:
            stream.flush()
        except OSError:  # Python would try again as it ends, and change the status
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
    sys.exit(status)


if __name__ == "__main__":
    main()
