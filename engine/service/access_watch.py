"""Follows a running market's participants, logins and certificate as they change on disk."""

import asyncio
from collections.abc import Callable

import structlog

from gridclear.engine.access.folder import Access, read_access
from gridclear.engine.model.errors import InputError

POLL_S = 0.25

log = structlog.get_logger()


class AccessWatch:
    def __init__(self, access: Access) -> None:
        self.access = access
        self.fault: str | None = None  # why the latest change is not in force
        self.followers: list[Callable[[Access], None]] = []

    async def run(self) -> None:
        while True:
            await asyncio.sleep(POLL_S)
            if self.access.paths.stamp() == self.access.stamp:
                self.fault = None
                continue
            try:
                access = await asyncio.to_thread(self._read)
                for follow in self.followers:
                    follow(access)
            except (InputError, OSError) as error:
                if str(error) != self.fault:
                    log.error("a change of access is not in force", reason=str(error))
                self.fault = str(error)
            else:
                self.access, self.fault = access, None
                log.info("access in force", participants=len(access.participants), logins=len(access.logins))

    def _read(self) -> Access:
        paths = self.access.paths
        access = read_access(paths.market)
        if access is None:  # a market that opened with passwords never goes without
            raise InputError(f"{paths.root} is gone")
        if access.topics.root != self.access.topics.root:
            raise InputError(f"{access.settings.path} now names another market")
        if self.access.tls:
            access.server_tls()
        return access
