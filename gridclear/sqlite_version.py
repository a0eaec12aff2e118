"""The one dependency that pip cannot check: the SQLite that Python is linked with."""

import sqlite3

from gridclear.engine.model.errors import InputError

OLDEST = (3, 33, 0)  # the first with table `sqlite_schema`


def check_sqlite() -> None:
    if sqlite3.sqlite_version_info < OLDEST:
        needed, found = (".".join(map(str, each)) for each in (OLDEST, sqlite3.sqlite_version_info))
        raise InputError(f"gridclear needs SQLite {needed} or later, and this Python has {found}")
