"""Text as it is compared, with what does not change its meaning taken out."""

import re
import unicodedata

_INVISIBLE = str.maketrans("\xa0\u202f", "  ", "\ufeff\u200b\u2060\u200e\u200f")


def trimmed(text: str) -> str:
    if not text.isascii():
        text = unicodedata.normalize("NFC", text.translate(_INVISIBLE))
    return text.strip()


def keyword(text: str) -> str:
    """`Reserve Up`, `reserve-up` and `RESERVE_UP` are one word."""
    return re.sub(r"[\s_-]+", "_", unicodedata.normalize("NFKC", trimmed(text)).casefold())


def squeezed(text: str) -> str:
    """Letters and digits alone, so that `Bid/Offer`, `bid offer` and `BidOffer` are one word too."""
    return re.sub(r"[\W_]+", "", keyword(text))
