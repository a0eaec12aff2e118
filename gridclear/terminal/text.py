"""Users' text, made safe to print. The rule is in `replay`, whose summaries also reach a terminal."""

from gridclear.replay.views.text import printable

__all__ = ["printable"]
