"""Plots as files, drawn by matplotlib: the `plot` extra."""

from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from gridclear.engine.model.errors import InputError
from gridclear.terminal.text import printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SUFFIXES = (".png", ".svg", ".pdf")
_LONGEST_NAME = 60


def checked(path: Path | None) -> Path | None:
    """Refuse a plot that cannot be made before the work is done, not after."""
    if path is None:
        return None
    if path.suffix.lower() not in _SUFFIXES:
        raise InputError(f"--plot {str(path)!r} must end in {', '.join(_SUFFIXES)}")
    if not path.parent.is_dir():
        raise InputError(f"--plot {str(path)!r}: there is no folder {str(path.parent)!r}")
    if find_spec("matplotlib") is None:
        raise InputError("--plot needs matplotlib: install the extra, with pip install 'gridclear[plot]'")
    return path


PlotFile = Annotated[
    Path | None,
    typer.Option("--plot", metavar="FILE", callback=checked, help="Also draw to a .png, .svg or .pdf file."),
]


@contextmanager
def panels(path: Path, title: str, x: str, *ys: str, shared_x: bool = True) -> Iterator[list["Axes"]]:
    """One panel for each of `ys`, over one x axis, saved on leaving. Give each axis with its unit.

    Whatever is drawn with a `label=name(...)` gets into its panel's legend.
    """
    checked(path)
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    # With parse_math on, a name between two dollar signs would be run as TeX.
    with rc_context({"text.parse_math": False, "text.usetex": False, "svg.fonttype": "none"}):
        figure = Figure(figsize=(8, 2 + 2.5 * len(ys)), layout="constrained")
        axes = list(figure.subplots(len(ys), sharex=shared_x, squeeze=False)[:, 0])
        figure.suptitle(printable(title), wrap=True)
        axes[-1].set_xlabel(printable(x))
        for panel, y in zip(axes, ys, strict=True):
            panel.set_ylabel(printable(y))
            panel.grid(alpha=0.3)
        yield axes
        for panel in axes:
            if panel.get_legend_handles_labels()[0]:
                panel.legend(fontsize="small")
        try:
            figure.savefig(path, dpi=150)
        except OSError as error:
            raise InputError(f"--plot {str(path)!r} cannot be written: {error.strerror}") from None


def name(text: object) -> str:
    """A user's name, as a legend or tick label."""
    shown = printable(text)
    shown = shown if len(shown) <= _LONGEST_NAME else shown[: _LONGEST_NAME - 3] + "..."
    return " " + shown if shown.startswith("_") else shown  # a legend drops labels that start so
