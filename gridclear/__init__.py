"""A real-time auction engine for electricity.

These names are the public API. They load on first use, so that a gateway starts without the numeric stack.
"""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from gridclear.engine.model.broker import Broker
    from gridclear.engine.model.errors import Forked, InputError
    from gridclear.engine.model.messages import Receipt, Statement, Steps
    from gridclear.engine.model.results import Result
    from gridclear.gateways.client import Client, Operator
    from gridclear.replay.feed import feed_journal
    from gridclear.replay.folder_results import Results, clear
    from gridclear.replay.harness import Audit, replay_journal
    from gridclear.replay.notebook.market import Market

__all__ = [
    "Audit",
    "Broker",
    "Client",
    "Forked",
    "InputError",
    "Market",
    "Operator",
    "Receipt",
    "Result",
    "Results",
    "Statement",
    "Steps",
    "clear",
    "feed_journal",
    "replay_journal",
]

_HOMES = {
    "engine.model.broker": ("Broker",),
    "engine.model.errors": ("Forked", "InputError"),
    "engine.model.messages": ("Receipt", "Statement", "Steps"),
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
            importlib.import_module(f"{__name__}.sqlite_version").check_sqlite()
            return getattr(importlib.import_module(f"{__name__}.{home}"), name)
    raise AttributeError(f"module 'gridclear' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, *(name for name in globals() if name.startswith("__"))]
