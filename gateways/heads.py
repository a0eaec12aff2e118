"""Checks the signed heads that a market publishes, and keeps them as evidence."""

from gridclear.engine.model.errors import InputError
from gridclear.engine.model.heads import ChainHead, parse_head
from gridclear.engine.model.messages import Head, Status
from gridclear.gateways.outbox import Outbox


class HeadKeeper:
    def __init__(self, outbox: Outbox, key: str | None) -> None:
        """With no `key`, a head may be unsigned, or signed by any key."""
        self._outbox, self._key = outbox, key
        self._last: str | None = None

    def take(self, message: Head | Status) -> None:
        """The status repeats the latest head, which vouches for any that were missed."""
        if isinstance(message, Head):
            text = str(ChainHead(message.seq, message.hash, message.signed_by or "", message.signature or ""))
        elif message.is_running and message.head:
            text = message.signed_head or message.head
        else:
            return
        if text != self._last:
            self._keep(text)
            self._last = text

    def _keep(self, text: str) -> None:
        try:
            head = parse_head(text)
        except InputError as error:
            raise ConnectionError(f"the market sent a bad head: {error}") from None
        if self._key and head.signed_by != self._key:
            signer = f"by another key, {head.signed_by}" if head.signed_by else "by no key"
            raise ConnectionError(f"the market's head of record {head.seq} is signed {signer}")
        if head.signature:
            self._outbox.keep_head(str(head))
