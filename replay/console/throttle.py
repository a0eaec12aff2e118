"""Limits guesses at the console's password, in a way that a guesser cannot turn against the operator."""

import hmac
import ipaddress
import math
import secrets
import time
from collections import Counter
from collections.abc import Callable

MOST_GUESSES = 10  # in a round, from one source
ROUND_S = 60


class Throttle:
    """Each address has its own allowance. A browser that has logged in holds a token, and needs none."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self.token = secrets.token_hex(16)
        self._clock = clock
        self._round_ends = -math.inf
        self._wrong: Counter[str] = Counter()

    def wait_s(self, address: str, token: str) -> int:
        """How long until a password from here will be looked at."""
        now = self._clock()
        if now >= self._round_ends:
            self._wrong.clear()
            self._round_ends = now + ROUND_S
        known = hmac.compare_digest(token.encode(errors="replace"), self.token.encode())
        if known or self._wrong[_source(address)] < MOST_GUESSES:
            return 0
        return math.ceil(self._round_ends - now)

    def note_wrong(self, address: str) -> None:
        self._wrong[_source(address)] += 1


def _source(address: str) -> str:
    """One IPv6 machine can use any address of its /64."""
    return str(ipaddress.ip_network((address, 64), strict=False)) if ":" in address else address
