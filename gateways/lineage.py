"""Whether the market's history is still the one that a client has seen. No I/O and no clock.

Each start of the engine begins a run, with a random id, and the journal lists its runs. A restore brings
back a shorter journal, so the records after its end belong to another run than they did before.
"""

from itertools import zip_longest

from gridclear.engine.model.messages import EngineRun, Runs, Status


class Lineage:
    def __init__(self, runs: list[EngineRun] | None = None, seen_seq: int = 0) -> None:
        self.runs = runs  # None: this client has met no engine yet
        self.seen_seq = seen_seq  # the highest record that it has heard of
        self.fork_seq: int | None = None  # the records after this one, of which it has heard, are gone
        self.is_known = False  # until then, a message may be from any history
        self._open: Status | None = None
        self._offered: list[EngineRun] = []

    def observe(self, message: Status | Runs) -> None:
        if isinstance(message, Runs):
            self._offered = message.runs
        elif message.is_running:
            self._open = message
        if self._open is None or self.fork_seq is not None:
            return
        runs = self._offered if self._open.run else []  # release 0.1.0 has none
        self.is_known = self._open.run == (runs[-1].id if runs else "")
        if self.is_known and runs != self.runs:
            shared_seq = None if self.runs is None else _last_shared(self.runs, runs)
            if shared_seq is not None and shared_seq < self.seen_seq:
                self.fork_seq, self.is_known = shared_seq, False
            self.runs = runs
        if self.is_known:
            self.saw(self._open.published_seq)

    def saw(self, seq: int) -> None:
        self.seen_seq = max(self.seen_seq, seq)


def _last_shared(ours: list[EngineRun], theirs: list[EngineRun]) -> int | None:
    for pair in zip_longest(ours, theirs):
        if pair[0] != pair[1]:
            return int(min(run.after_seq for run in pair if run))
    return None
