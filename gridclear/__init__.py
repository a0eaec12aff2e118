"""A real-time auction engine for electricity.

These names are the public API. They load on first use, so that a gateway starts without the numeric stack.
"""

import importlib
import importlib.util
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from gridclear.engine.model.answers import Credit, Reference
    from gridclear.engine.model.broker import Broker
    from gridclear.engine.model.errors import Forked, InputError
    from gridclear.engine.model.messages import (
        Bill,
        Cleared,
        Instruction,
        Receipt,
        Statement,
        Steps,
        Withdrawn,
    )
    from gridclear.engine.model.results import Result
    from gridclear.gateways.client import Client, Operator
    from gridclear.replay.feed import feed_journal
    from gridclear.replay.folder_results import Results, clear
    from gridclear.replay.harness import Audit, replay_journal
    from gridclear.replay.notebook.market import Market

__all__ = [
    "Audit",
    "Bill",
    "Broker",
    "Cleared",
    "Client",
    "Credit",
    "Forked",
    "InputError",
    "Instruction",
    "Market",
    "Operator",
    "Receipt",
    "Reference",
    "Result",
    "Results",
    "Statement",
    "Steps",
    "Withdrawn",
    "clear",
    "feed_journal",
    "replay_journal",
]

_HOMES = {
    "engine.model.answers": ("Credit", "Reference"),
    "engine.model.broker": ("Broker",),
    "engine.model.errors": ("Forked", "InputError"),
    "engine.model.messages": ("Bill", "Cleared", "Instruction", "Receipt", "Statement", "Steps", "Withdrawn"),
    "engine.model.results": ("Result",),
    "gateways.client": ("Client", "Operator"),
    "replay.feed": ("feed_journal",),
    "replay.folder_results": ("Results", "clear"),
    "replay.harness": ("Audit", "replay_journal"),
    "replay.notebook.market": ("Market",),
}


def __getattr__(name: str) -> object:
    for home, names in _HOMES.items():
        if name in names:
            if not _is_installed(home):
                raise ImportError(f"gridclear.{name} needs all of gridclear, and this is the client alone")
            importlib.import_module(f"{__name__}.sqlite_version").check_sqlite()
            return getattr(importlib.import_module(f"{__name__}.{home}"), name)
    raise AttributeError(f"module 'gridclear' has no attribute {name!r}")


def __dir__() -> list[str]:
    names = (name for home, names in _HOMES.items() if _is_installed(home) for name in names)
    return [*names, *(name for name in globals() if name.startswith("__"))]


def _is_installed(home: str) -> bool:
    return importlib.util.find_spec(f"{__name__}.{home.partition('.')[0]}") is not None
