"""Users' text, made safe to print."""


def printable(text: object) -> str:
    """The text with its control characters spelled out, so that none can steer a terminal."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in str(text))
