"""`gridclear study`: what recorded days show."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TypeVar

import typer
from rich.console import Console

from gridclear.commands.check import print_warnings
from gridclear.commands.options import AsJson, StateFolder, WorkerOptions
from gridclear.engine.model.errors import InputError
from gridclear.engine.model.frozen import MAX_PRICE
from gridclear.engine.model.times import MICROSECOND, parse_time
from gridclear.terminal.plots import PlotFile
from gridclear.terminal.progress import Bar
from gridclear.terminal.studies.printing import printed

if TYPE_CHECKING:
    from gridclear.replay.studies.run import Run

Row = TypeVar("Row")

AsOneLine = Annotated[bool, typer.Option("--json", help="Print one line of JSON.")]
CostsFile = Annotated[
    Path | None,
    typer.Option("--costs", metavar="FILE", help="True costs: a table with participant and cost, at least."),
]


@dataclass(frozen=True)
class StudyOptions(WorkerOptions):
    period: Annotated[str | None, typer.Option("--period", metavar="TIME", help="Only this period.")] = None
    start: Annotated[
        str | None, typer.Option("--from", metavar="TIME", help="Only periods from this time on.")
    ] = None
    end: Annotated[
        str | None, typer.Option("--to", metavar="TIME", help="Only periods before this time.")
    ] = None
    plot: PlotFile = None


def market_power(
    state: StateFolder,
    costs: CostsFile = None,
    on_grid: Annotated[
        bool, typer.Option("--on-grid", help="Also find who is pivotal behind congestion.")
    ] = False,
    as_json: AsJson = False,
    *,
    options: StudyOptions,
) -> None:
    """Concentration and pivotal suppliers by period, and with true costs the modified Lerner index."""
    from gridclear.replay.studies.costs import read_costs
    from gridclear.replay.studies.market_power import market_power as study
    from gridclear.terminal.studies import market_power as view

    with _running(state, options) as (run, bar):
        rows = study(run, read_costs(costs, run.archive, print_warnings) if costs else None, on_grid)
        _output(rows, bar, as_json, view.show, options.plot, view.draw)


def adequacy(
    state: StateFolder,
    as_json: AsOneLine = False,
    *,
    options: StudyOptions,
) -> None:
    """Each class's loss-of-load expectation and energy not served, and the outages behind them."""
    from gridclear.replay.studies.adequacy import adequacy as study
    from gridclear.replay.studies.adequacy import by_period
    from gridclear.terminal.studies import adequacy as view

    with _running(state, options) as (run, bar):
        periods = list(by_period(run))
        _output([study(periods)], bar, as_json, view.show, options.plot, partial(view.draw, periods))


def sensitivity(
    state: StateFolder,
    participant: Annotated[str | None, typer.Option(help="Whose bid it is.")] = None,
    bid: Annotated[str | None, typer.Option(help="Range this bid's price and quantity.")] = None,
    line: Annotated[str | None, typer.Option(help="Range this line's limit.")] = None,
    as_json: AsJson = False,
    *,
    options: StudyOptions,
) -> None:
    """The range over which a result holds, and how awards move with a price, a quantity or a limit."""
    from gridclear.replay.studies.sensitivity import Subject
    from gridclear.replay.studies.sensitivity import sensitivity as study
    from gridclear.terminal.studies import sensitivity as view

    if (participant is None) != (bid is None) or (bid is None) == (line is None):
        raise InputError("give either --participant and --bid, or --line")
    subject = Subject(bid or line or "", participant)
    with _running(state, options) as (run, bar):
        draw = partial(view.draw, run.archive, subject)
        _output(study(run, subject), bar, as_json, view.show, options.plot, draw)


def reach(
    state: StateFolder,
    participant: Annotated[str, typer.Option(help="The seller.")],
    costs: CostsFile = None,
    as_json: AsJson = False,
    *,
    options: StudyOptions,
) -> None:
    """Whom a seller reached, what buyers' bids are worth at its buses, and its potential reach at cost."""
    from gridclear.replay.studies.costs import read_costs
    from gridclear.replay.studies.reach import reach as study
    from gridclear.terminal.studies import reach as view

    with _running(state, options) as (run, bar):
        rows = study(run, participant, read_costs(costs, run.archive, print_warnings) if costs else None)
        _output(rows, bar, as_json, view.show, options.plot, view.draw)


def what_if(
    state: StateFolder,
    plan: Annotated[Path, typer.Argument(metavar="PLAN", help="A TOML file of changes.")],
    as_json: AsJson = False,
    *,
    options: StudyOptions,
) -> None:
    """Clear the recorded days again with other rules, lines or generators."""
    from gridclear.replay.studies.plans import read_plan
    from gridclear.replay.studies.what_if import what_if as study
    from gridclear.terminal.studies import what_if as view

    with _running(state, options) as (run, bar):
        _output(study(run, read_plan(plan, run)), bar, as_json, view.show, options.plot, view.draw)


def expansion(
    state: StateFolder,
    plans: Annotated[
        list[Path] | None,
        typer.Argument(metavar="[PLAN]...", help="TOML files. Default: double the congested lines."),
    ] = None,
    contingencies: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Line outages, for a market that keeps no list.")
    ] = None,
    lost_load_value: Annotated[
        float | None, typer.Option(help="Per MWh of unserved fixed demand. Default: the price cap.")
    ] = None,
    max_lolp: Annotated[float, typer.Option(help="Plans with a higher LOLP rank last.")] = 1.0,
    calendar: Annotated[
        bool, typer.Option("--calendar", help="Weigh each type of period by its share of a year.")
    ] = False,
    as_json: AsOneLine = False,
    *,
    options: StudyOptions,
) -> None:
    """Rank plans by expected welfare and LOLP, over contingencies and types of period."""
    from gridclear.replay.studies.expansion import expansion as study
    from gridclear.replay.studies.expansion import read_outages
    from gridclear.replay.studies.outlook import Outlook
    from gridclear.replay.studies.plans import read_plan
    from gridclear.terminal.studies import expansion as view

    if not 0 <= max_lolp <= 1:
        raise InputError(f"--max-lolp {max_lolp} must be from 0 to 1")
    if not 0 <= (lost_load_value or 0) <= MAX_PRICE:
        raise InputError(f"--lost-load-value {lost_load_value} must be from 0 to {MAX_PRICE:,.0f}")
    with _running(state, options) as (run, bar):
        rules = run.archive.first_gate().setup.rules
        if lost_load_value is None:
            lost_load_value = rules.price_cap
        elif rules.mechanism == "joint":
            raise InputError(
                "--lost-load-value is not for a joint market: each class has its lost_load_price"
            )
        outlook = Outlook(lost_load_value, read_outages(contingencies, run) if contingencies else ())
        ranking = study(run, [read_plan(path, run) for path in plans or ()], outlook, calendar, max_lolp)
        _output([ranking], bar, as_json, view.show, options.plot, view.draw)


@contextmanager
def _running(state: Path, options: StudyOptions) -> Iterator[tuple["Run", Bar]]:
    from gridclear.replay.parallel import Workers
    from gridclear.replay.studies.recorded import Span, open_archive
    from gridclear.replay.studies.run import Run

    ends = {"--from": options.start, "--to": options.end}
    span = Span(*(None if time is None else parse_time(flag, time) for flag, time in ends.items()))
    if options.period is not None:
        if any(span):
            raise InputError("give --period, or --from and --to, not both")
        span = Span(time := parse_time("--period", options.period), time + MICROSECOND)
    with Bar("studying") as bar, open_archive(state, span) as archive:
        yield Run(archive, Workers(options.workers, options.scheduler), bar), bar


def _output(
    rows: Iterable[Row],
    bar: Bar,
    as_json: bool,
    show: Callable[[Console, list[Row]], None],
    plot: Path | None,
    draw: Callable[[Path, Iterable[Row]], None],
) -> None:
    shown = printed(rows, bar, as_json, show)
    if plot:
        draw(plot, shown)
    deque(shown, maxlen=0)  # rows are printed as they are read, so read those that no plot took
