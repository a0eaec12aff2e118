"""The example markets that ship with the product."""

from pathlib import Path

from gridclear.engine.model.errors import InputError

_PACKAGE = Path(__file__).resolve().parent


def example_folder(name: str) -> Path:
    """The named example's market folder: inside the package in a wheel, and beside it in a checkout."""
    root = _PACKAGE / "examples" if (_PACKAGE / "examples").is_dir() else _PACKAGE.parent / "examples"
    folders = {path.parent.name: path.parent for path in sorted(root.glob("*/market.toml"))}
    if name not in folders:
        raise InputError(f"there is no example {name!r}. The examples are: {', '.join(folders)}")
    return folders[name]
