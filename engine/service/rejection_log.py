"""Who was rejected since the engine started, and why. Each sender has its own room, so none hides another."""

from datetime import datetime
from typing import Literal

from gridclear.engine.journal.rejections import rejected_bids
from gridclear.engine.model.answers import RejectedBid
from gridclear.engine.model.json_mirror import from_json
from gridclear.engine.model.messages import Receipt, Rejection, decode
from gridclear.engine.model.topics import OPERATOR
from gridclear.engine.model.viewing import RejectedSender, RejectionReason

MOST_MEMBERS = 500
MOST_STRANGERS = 10  # apart from the members, as a stranger can take any number of names
REASONS_PER_SENDER = 5
_STRANGER_NAME_LENGTH = 60
_REASON_LENGTH = 300
_REFUSAL_BYTES = 2**12  # a larger answer is no refusal, and is not decoded
_NAMED_MESSAGE_BYTES = 2**16  # a larger message is not read a second time for the ids of its bids

UNANSWERED = Receipt(
    None, None, 0, [Rejection(None, "rate", "dropped with no answer, after too many refusals")]
)


def read_refusal(answer: bytes) -> Receipt | None:
    """The answer, if it is the receipt of a message that was not journalled."""
    message = decode(answer) if len(answer) <= _REFUSAL_BYTES else None
    return message if isinstance(message, Receipt) and message.seq is None else None


def named_rejections(receipt: Receipt, message: bytes, is_json: bool) -> list[RejectedBid]:
    """The first few, with the period and id of each bid."""
    if receipt.seq is None or len(message) > _NAMED_MESSAGE_BYTES:
        message = b""
    elif is_json:
        message = from_json(message)
    return rejected_bids(message, receipt.rejected[:REASONS_PER_SENDER])


class RejectionLog:
    """The event loop writes and the journal's thread reads, so an entry is replaced, never changed."""

    def __init__(self) -> None:
        # By topic, with the sender that was rejected longest ago first.
        self._members: dict[str, RejectedSender] = {}
        self._strangers: dict[str, RejectedSender] = {}

    def note(
        self, sender: str, participant: str | None, first: list[RejectedBid], receipt: Receipt, now: datetime
    ) -> None:
        role: Literal["participant", "operator", "stranger"] = "participant"
        name, room, most = participant, self._members, MOST_MEMBERS
        if sender == OPERATOR:
            name, role = "operator", "operator"
        elif name is None:
            name = sender = sender[:_STRANGER_NAME_LENGTH]
            role, room, most = "stranger", self._strangers, MOST_STRANGERS
        before = room.get(sender) or RejectedSender(name, role, 0, ())
        reasons = before.reasons
        for each in first:
            reason = each.reason[:_REASON_LENGTH]
            times = 1 + sum(old.times for old in reasons if old.reason == reason)
            latest = RejectionReason(reason, times, now, receipt.seq, each.period, each.bid)
            reasons = (latest, *(old for old in reasons if old.reason != reason))[:REASONS_PER_SENDER]
        room.pop(sender, None)
        room[sender] = RejectedSender(name, role, before.count + len(receipt.rejected), reasons)
        if len(room) > most:
            del room[next(iter(room))]

    def senders(self) -> list[RejectedSender]:
        """The latest first, and strangers last."""
        return [*self._strangers.copy().values(), *self._members.copy().values()][::-1]
