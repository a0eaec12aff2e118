"""Another project's library, which reads its own format and is installed only as an extra."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path

from gridclear.engine.files.problems import refusal
from gridclear.engine.model.errors import InputError


@contextmanager
def reading_with(library: str, path: Path) -> Iterator[None]:
    """Whatever it raises on a bad file becomes a refusal. Its own chatter is kept from the terminal."""
    package = library.lower()
    if find_spec(package) is None:
        advice = f"install gridclear's `{package}` extra, or run `pip install {package}`"
        raise refusal(path, None, f"is read with {library}, which is not installed: {advice}")
    logger = logging.getLogger(package)
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except InputError:
        raise
    except Exception as error:
        cause = f"{type(error).__name__}: {' '.join(str(error).split())[:200]}"
        raise refusal(path, None, f"cannot be read with {library} ({cause})") from error
    finally:
        logger.setLevel(level)
