"""Say where two published values part."""


class Difference(Exception):
    """The journal does not hold what it should."""


def first_difference(recorded: object, recomputed: object, path: str = "") -> str | None:
    if isinstance(recorded, list) and isinstance(recomputed, list):
        recorded = dict(enumerate(recorded))
        recomputed = dict(enumerate(recomputed))
    if not (isinstance(recorded, dict) and isinstance(recomputed, dict)):
        if repr(recorded) == repr(recomputed):
            return None
        return f"{path or 'it'} is {recorded!r:.80} in the journal, and {recomputed!r:.80} on replay"
    for key in recorded | recomputed:
        place = f"{path}.{key}" if path else str(key)
        if key not in recorded or key not in recomputed:
            return f"{place} is only {'in the journal' if key in recorded else 'on replay'}"
        if found := first_difference(recorded[key], recomputed[key], place):
            return found
    return None
