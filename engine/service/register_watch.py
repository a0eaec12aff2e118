"""Follows a running market's register of units as it changes on disk."""

import asyncio
from collections.abc import Callable
from pathlib import Path

import structlog

from gridclear.engine.files.problems import Problems, refusal
from gridclear.engine.files.register import read_units
from gridclear.engine.files.settings import SETTINGS_FILE, read_settings
from gridclear.engine.files.table import find_table
from gridclear.engine.model.bids import RegisteredUnit
from gridclear.engine.model.errors import InputError
from gridclear.engine.model.setup import Setup
from gridclear.engine.service.access_watch import POLL_S

log = structlog.get_logger()


class RegisterWatch:
    """A register is judged against the `setup` in force, as new rules or a new grid take a restart."""

    def __init__(
        self, folder: Path, setup: Callable[[], Setup], follow: Callable[[tuple[RegisteredUnit, ...]], None]
    ) -> None:
        self._folder = folder
        self._setup = setup
        self._follow = follow
        self._units = setup().units
        self.fault: str | None = None  # why the latest change is not in force

    async def run(self) -> None:
        judged: object = object()  # the file may have changed since the market read it
        while True:
            stamp = self._stamp()
            await asyncio.sleep(POLL_S)
            # An editor may half-save the file, so it is read only once it has stood still.
            if stamp == judged or stamp != self._stamp():
                continue
            try:
                units, warnings = await asyncio.to_thread(self._read)
            except (InputError, OSError) as error:
                self.fault = str(error)
                log.error("a change of the register is not in force", reason=self.fault)
            else:
                if stamp != self._stamp():
                    continue
                self._adopt(units, warnings)
            judged = stamp

    def _adopt(self, units: tuple[RegisteredUnit, ...], warnings: list[str]) -> None:
        self.fault = None
        if units != self._units:
            self._units = units
            self._follow(units)
            log.info("register in force", units=len(units))
            for warning in warnings:
                log.warning(warning)

    def _stamp(self) -> object:
        """The settings count too, as they say how the table is read."""
        try:
            paths = (find_table(self._folder, "units"), self._folder / SETTINGS_FILE)
            stats = [path.stat() for path in paths if path]
        except (InputError, OSError) as error:
            return str(error)
        return [(stat.st_ino, stat.st_ctime_ns, stat.st_size) for stat in stats]

    def _read(self) -> tuple[tuple[RegisteredUnit, ...], list[str]]:
        if find_table(self._folder, "units") is None:
            if self._units:  # a file that is moved by mistake must not open the market to any plant
                cause = "has lost its units table: put it back, or restart to run with no register"
                raise refusal(self._folder, None, cause)
            return (), []
        problems = Problems()
        reading = read_settings(self._folder, problems).reading
        units = read_units(self._folder, self._setup(), reading, problems, serving=True)
        problems.raise_errors()
        return units, problems.warnings
