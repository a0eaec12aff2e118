"""A real-time auction engine for electricity.

These names are the public API. They load on first use, so that a gateway starts without the numeric stack.
"""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from engine.model.broker import Broker
    from engine.model.errors import InputError
    from engine.model.messages import Receipt, Statement, Steps
    from engine.model.results import Result
    from gateways.client import Client, Operator
    from replay.feed import feed_journal
    from replay.folder_results import Results, clear
    from replay.harness import Audit, replay_journal

__all__ = [
    "Audit",
    "Broker",
    "Client",
    "InputError",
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
    "Audit": "replay.harness",
    "Broker": "engine.model.broker",
    "Client": "gateways.client",
    "InputError": "engine.model.errors",
    "Operator": "gateways.client",
    "Receipt": "engine.model.messages",
    "Result": "engine.model.results",
    "Results": "replay.folder_results",
    "Statement": "engine.model.messages",
    "Steps": "engine.model.messages",
    "clear": "replay.folder_results",
    "feed_journal": "replay.feed",
    "replay_journal": "replay.harness",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'gridclear' has no attribute {name!r}")
    return getattr(importlib.import_module(_HOMES[name]), name)
