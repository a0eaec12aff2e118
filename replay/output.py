"""Write a file or a folder whole, or not at all."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from gridclear.engine.model.errors import InputError


@contextmanager
def written_whole(target: Path) -> Iterator[Path]:
    """A path to write, which then takes the target's place. Only its owner can read it, like the journal."""
    try:
        place = target.resolve()
        place.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".partial-", dir=place.parent) as scratch:
            partial = Path(scratch) / place.name
            yield partial
            partial.chmod(0o700 if partial.is_dir() else 0o600)
            if partial.is_dir() and place.is_dir():  # a shell may be standing in it
                for file in list(partial.iterdir()):
                    file.chmod(0o600)
                    file.replace(place / file.name)
            else:
                partial.replace(place)
    except OSError as error:
        raise InputError(f"cannot write {target}: {error.strerror or error}") from None
