"""Files that only their owner reads."""

import os
import tempfile
from pathlib import Path

from gridclear.engine.model.errors import InputError


def make_private_folder(path: Path) -> None:
    if not path.is_dir():
        path.mkdir(mode=0o700)
        _inherit_owner(path)


def write_whole(path: Path, data: bytes, mode: int = 0o600) -> None:
    """Replace a file in one step. At no moment is it open to more readers than `mode` allows."""
    descriptor, name = tempfile.mkstemp(dir=path.parent, prefix=".partial-")
    partial = Path(name)
    try:
        with os.fdopen(descriptor, "wb") as file:
            file.write(data)
            file.flush()
            os.fsync(descriptor)
        partial.chmod(mode)
        _inherit_owner(partial)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def require_private(folder: Path) -> None:
    if folder.stat().st_mode & 0o077:
        raise InputError(f"{folder} holds secrets, and other users can open it: run chmod -R go= on it")


def _inherit_owner(path: Path) -> None:
    """What root writes into a service's folder must stay readable to that service."""
    if os.geteuid() == 0:
        parent = path.parent.stat()
        os.chown(path, parent.st_uid, parent.st_gid, follow_symlinks=False)
