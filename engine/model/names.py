"""Names as they appear in MQTT topics."""

import hashlib
import re
import unicodedata
from functools import lru_cache


@lru_cache(maxsize=10_000)  # intake asks several times for each bid
def slug(name: str) -> str:
    """The name in `[a-z0-9_-]`, so that no text can act as a wildcard or a topic level."""
    letters = "".join(c for c in unicodedata.normalize("NFKD", name) if not unicodedata.combining(c))
    letters = letters.casefold()
    plain = re.sub(r"[^a-z0-9_-]+", "-", letters).strip("-")
    if plain and not any(c.isalnum() and not c.isascii() for c in letters):
        return plain
    # Names in other scripts would all collapse to one slug, so a digest tells them apart.
    digest = hashlib.sha256(unicodedata.normalize("NFC", name).encode()).hexdigest()[:10]
    return f"{plain}-{digest}".lstrip("-")
