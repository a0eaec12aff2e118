"""What a broker can carry. MQTT 3.1.1 does not say: a broker just hangs up at a message that is too large."""

from gridclear.engine.model.parts import PART_BYTES, WHOLE_BYTES

SURE_BYTES = PART_BYTES + 2**10  # no broker is suspected of dropping a part
STRIKES = 3


class Ceiling:
    """Outlasts the connections that it learns from."""

    def __init__(self) -> None:
        self.dropped_bytes: int | None = None  # a size at which the broker hangs up
        self._strikes: list[int] = []

    @property
    def safe_bytes(self) -> int:
        """A size to aim under. The broker's limit may lie anywhere below the size that it dropped."""
        return WHOLE_BYTES if self.dropped_bytes is None else max(self.dropped_bytes // 2, SURE_BYTES)

    def excludes(self, size: int) -> bool:
        return size >= (self.dropped_bytes or WHOLE_BYTES + 1)

    def carried(self, size: int) -> None:
        if self._strikes:
            self._strikes = [suspect for suspect in self._strikes if suspect > size]

    def broke(self, largest_unacknowledged_bytes: int) -> None:
        if largest_unacknowledged_bytes > SURE_BYTES:
            self._strikes.append(largest_unacknowledged_bytes)
        if len(self._strikes) == STRIKES:
            self.dropped_bytes, self._strikes = max(self._strikes), []
