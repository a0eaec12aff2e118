"""`gridclear study`: what recorded days show."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TypeVar

import typer

from engine.model.errors import InputError
from engine.model.times import MICROSECOND, parse_time
from gridclear.options import AsJson, Scheduler, StateFolder, WorkerCount
from gridclear.plots import PlotFile
from gridclear.progress import Bar

if TYPE_CHECKING:
    from rich.console import Console

    from replay.studies.run import Run

Row = TypeVar("Row")

Period = Annotated[str | None, typer.Option("--period", metavar="TIME", help="Only this period.")]
Start = Annotated[str | None, typer.Option("--from", metavar="TIME", help="Only periods from this time on.")]
End = Annotated[str | None, typer.Option("--to", metavar="TIME", help="Only periods before this time.")]
CostsFile = Annotated[
    Path | None,
    typer.Option("--costs", metavar="FILE", help="True costs: a table with participant and cost, at least."),
]


def register(app: typer.Typer) -> None:
    study = typer.Typer(no_args_is_help=True, help="Learn from the days in a journal.")
    for command in (market_power,):
        study.command()(command)
    app.add_typer(study, name="study")


def market_power(
    state: StateFolder,
    costs: CostsFile = None,
    on_grid: Annotated[
        bool, typer.Option("--on-grid", help="Also find who is pivotal behind congestion.")
    ] = False,
    period: Period = None,
    start: Start = None,
    end: End = None,
    as_json: AsJson = False,
    plot: PlotFile = None,
    workers: WorkerCount = None,
    scheduler: Scheduler = None,
) -> None:
    """Concentration and pivotal suppliers by period, and with true costs the modified Lerner index."""
    from gridclear.study_views import market_power as view
    from replay.studies.costs import read_costs
    from replay.studies.market_power import market_power as study

    with _running(state, period, start, end, workers, scheduler) as (run, bar):
        rows = study(run, read_costs(costs, run.archive) if costs else None, on_grid)
        _output(rows, bar, as_json, view.show, plot, view.draw)


@contextmanager
def _running(
    state: Path,
    period: str | None,
    start: str | None,
    end: str | None,
    workers: int | None,
    scheduler: str | None,
) -> Iterator[tuple["Run", Bar]]:
    from replay.parallel import Workers
    from replay.studies.recorded import Span, open_archive
    from replay.studies.run import Run

    span = Span(
        *(None if t is None else parse_time(flag, t) for flag, t in (("--from", start), ("--to", end)))
    )
    if period is not None:
        if any(span):
            raise InputError("give --period, or --from and --to, not both")
        span = Span(time := parse_time("--period", period), time + MICROSECOND)
    with Bar("studying") as bar, open_archive(state, span) as archive:
        yield Run(archive, Workers(workers, scheduler), bar), bar


def _output(
    rows: Iterable[Row],
    bar: Bar,
    as_json: bool,
    show: Callable[["Console", list[Row]], None],
    plot: Path | None,
    draw: Callable[[Path, Iterable[Row]], None],
) -> None:
    from gridclear.study_views.printing import printed

    shown = printed(rows, bar, as_json, show)
    if plot:
        draw(plot, shown)
    deque(shown, maxlen=0)
