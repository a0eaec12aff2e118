"""Sloped curves as the columns of an LP: staircases that are finest near the last solution."""

import numpy as np

from gridclear.engine.auctions.pool.curves import Curves
from gridclear.engine.grid.compiled import Floats

_CORNERS = np.array([-np.inf, -16, -8, -4, -2, -1, 0, 1, 2, 4, 8, 16, np.inf])  # in widths, from the centre
_WIDEST = 1 / 32


class Stairs:
    def __init__(self, curves: Curves) -> None:
        self._curves = curves
        self.sloped = np.flatnonzero(curves.sloped)
        self._steps = np.flatnonzero(~curves.sloped)
        self.owner = np.concatenate([self._steps, np.repeat(self.sloped, len(_CORNERS) - 1)])  # by column
        self._centre_mw = (curves.low_mw + curves.high_mw)[self.sloped] / 2
        self.width = _WIDEST  # of the finest stairs, as a share of their curve's MW

    def columns(self) -> tuple[Floats, Floats]:
        """Each column's price and MW."""
        steps = self._curves.take(self._steps)
        sloped = self._curves.take(self.sloped)
        corners_mw = self._centre_mw + self.width * sloped.room_mw * _CORNERS[:, None]
        corners_mw = np.clip(corners_mw, sloped.low_mw, sloped.high_mw)
        price = sloped.marginal((corners_mw[1:] + corners_mw[:-1]) / 2)
        room_mw = np.diff(corners_mw, axis=0)
        return np.append(steps.step_price, price.T), np.append(steps.room_mw, room_mw.T)

    def widen(self) -> None:
        """For a program that has changed."""
        self.width = _WIDEST

    def narrow(self, solution_mw: Floats) -> None:
        """Centre them on a solution. The less it moved, the finer they become."""
        centre_mw = solution_mw[self.sloped]
        moved = float((np.abs(centre_mw - self._centre_mw) / self._curves.room_mw[self.sloped]).max())
        self._centre_mw = centre_mw
        self.width = min(max(moved, self.width) / 8, _WIDEST)
