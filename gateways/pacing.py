"""How much history to ask for at once: about a second of the link's time, so that receipts are not held up.

Everything for a gateway shares one connection, in order. A page that is asked for cannot be recalled.
"""

from typing import NamedTuple

from gridclear.engine.model.asides import MOST_PAGE_BYTES

ASKS_AT_ONCE = 64
FIRST_WINDOW_BYTES = 2**15
PROMPT_S = 1.0
ASK_AGAIN_S = (2.0, 32.0)  # it doubles while no answer comes in time


class PageAsked(NamedTuple):
    number: int
    size: int
    at_s: float


class Pace:
    def __init__(self) -> None:
        self._count = 0
        self._paused_until_s = 0.0
        self.restart()

    def restart(self) -> None:
        """A new connection has lost what was asked for, and may be a slower one."""
        self._asked: dict[str, PageAsked] = {}
        self._window_bytes, self._wait_s = FIRST_WINDOW_BYTES, ASK_AGAIN_S[0]

    def pause(self, now_s: float) -> None:
        """Pages and bids draw on one allowance at the engine. When it runs out, bids come first."""
        self._paused_until_s = now_s + ASK_AGAIN_S[0]

    def grant(self, behind: dict[str, None], now_s: float) -> dict[str, PageAsked]:
        """Which of the parties that are behind may ask now."""
        waiting = {party: ask for party, ask in self._asked.items() if now_s - ask.at_s < self._wait_s}
        if len(waiting) < len(self._asked):
            self._window_bytes, self._wait_s = FIRST_WINDOW_BYTES, min(2 * self._wait_s, ASK_AGAIN_S[1])
        self._asked, granted = waiting, {}
        if not behind or now_s < self._paused_until_s:
            return {}
        size = self._window_bytes // min(len(behind), ASKS_AT_ONCE)
        room = self._window_bytes - sum(ask.size for ask in waiting.values())
        for party in behind:
            if room < size or len(self._asked) >= ASKS_AT_ONCE:
                break
            if party not in self._asked:
                self._count, room = self._count + 1, room - size
                self._asked[party] = granted[party] = PageAsked(self._count, size, now_s)
        return granted

    def answered(self, party: str, number: int, full: bool, now_s: float) -> None:
        """A late answer to an earlier ask frees nothing, or two runs of asks would go on side by side."""
        if (ask := self._asked.get(party)) is None or ask.number != number:
            return
        del self._asked[party]
        took_s = now_s - ask.at_s
        self._wait_s = min(max(ASK_AGAIN_S[0], 3 * took_s), ASK_AGAIN_S[1])
        if took_s > PROMPT_S:
            self._window_bytes = max(self._window_bytes - ask.size // 4, FIRST_WINDOW_BYTES)
        elif full:
            self._window_bytes = min(self._window_bytes + ask.size // 2, MOST_PAGE_BYTES)
