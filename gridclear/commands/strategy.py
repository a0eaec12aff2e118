"""`gridclear strategy`: a participant's tools for choosing its bids."""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from engine.model.errors import InputError
from gridclear.options import AsJson, CaFile, MarketFolder, MarketName, PasswordFile, Timeout, Username
from gridclear.plots import PlotFile

if TYPE_CHECKING:
    from gridclear.strategy.session import Session

Participant = Annotated[str, typer.Option("--participant", help="Whose offer to choose.")]
LiveParticipant = Annotated[str | None, typer.Option("--participant", help="Who bids, with --live.")]
Sellers = Annotated[
    list[str] | None, typer.Option("--seller", help="One that bids strategically. May be repeated.")
]
CostsFile = Annotated[
    Path | None, typer.Option("--costs", metavar="FILE", help="True costs. Default: the offers are at cost.")
]
Period = Annotated[str | None, typer.Option("--period", help="Only this period of the folder.")]
Live = Annotated[
    str | None, typer.Option("--live", metavar="URL", help="Bid in the market at this broker, as a gateway.")
]


class Method(StrEnum):
    GENETIC = "ga"
    EVOLUTIONARY = "ep"
    SWARM = "pso"


def register(app: typer.Typer) -> None:
    group = typer.Typer(no_args_is_help=True, help="Choose bids, on a market folder or in a running market.")
    for command in (best_bid, equilibrium, learn, crossover):
        group.command()(command)
    app.add_typer(group, name="strategy")


def best_bid(
    folders: Annotated[
        list[Path], typer.Argument(metavar="DIR...", help="A pool's folder for each scenario.")
    ],
    participant: Participant,
    probabilities: Annotated[
        list[float] | None, typer.Option("--probability", "-p", help="One for each folder, in order.")
    ] = None,
    costs: CostsFile = None,
    cap: Annotated[float | None, typer.Option(help="A price cap below the market's own.")] = None,
    period: Period = None,
    as_json: AsJson = False,
    plot: PlotFile = None,
    live: Live = None,
    market: MarketName = None,
    timeout: Timeout = 30.0,
    username: Username = None,
    password_file: PasswordFile = None,
    ca_file: CaFile = None,
) -> None:
    """The exact profit curve of a staircase offer as its prices are scaled, and the best scale."""
    from gateways.strategies import staircase
    from gridclear.strategy import figures, inputs, records, tables

    session = _session(live, participant, as_json, market, timeout, username, password_file, ca_file)
    shares = probabilities or [1.0]
    if len(shares) != len(folders):
        raise InputError(f"give one --probability for each of the {len(folders)} folders")
    outlooks = [inputs.outlook_of(folder, costs, cap) for folder in folders]
    found, offers, sellers = [], [], {}
    for at, scenarios in staircase.scenarios_of(outlooks, shares, participant, period).items():
        best = staircase.best_bid(scenarios)
        found.append(records.of_best_bid(at, participant, best))
        tables.show(found[-1], as_json, tables.best_bid)
        offers += best.offers
        sellers[at] = scenarios[0].seller
    if plot:
        figures.best_bid(plot, found)
    if session:
        session.follow_plan(offers, sellers)


def equilibrium(
    folder: MarketFolder,
    sellers: Sellers = None,
    costs: CostsFile = None,
    fuel: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=PRICE:VALUE", help="What a seller's fuel costs, and is worth if unburnt."),
    ] = None,
    period: Period = None,
    as_json: AsJson = False,
    plot: PlotFile = None,
    live: Live = None,
    participant: LiveParticipant = None,
    pick: Annotated[int | None, typer.Option(min=1, help="Which of several to bid, with --live.")] = None,
    market: MarketName = None,
    timeout: Timeout = 30.0,
    username: Username = None,
    password_file: PasswordFile = None,
    ca_file: CaFile = None,
) -> None:
    """Linear supply function equilibria, each verified by trying deviations."""
    from gateways.strategies.equilibrium import find_equilibria, game_of, offers_in
    from gridclear.strategy import figures, inputs, records, tables

    _only_live(live, participant=participant, pick=pick)
    session = _session(live, participant, as_json, market, timeout, username, password_file, ca_file)
    outlook = inputs.outlook_of(folder, costs)
    fuels = inputs.fuels_of(fuel or [], outlook)
    factors = {name: each.cost_factor for name, each in fuels.items()}
    results = []
    for at in outlook.periods(period):
        game = game_of(outlook, at, sellers or [], factors)
        results.append((game, find_equilibria(game)))
        tables.show(records.of_equilibria(*results[-1], fuels), as_json, tables.equilibria)
    if plot:
        figures.equilibria(plot, results)
    if session:
        session.follow_plan(*offers_in(results, session.participant, pick))


def learn(
    folder: MarketFolder,
    method: Annotated[
        Method, typer.Option(help="Genetic algorithm, evolutionary programming or particle swarm.")
    ] = Method.SWARM,
    seed: Annotated[int, typer.Option(min=0, help="The same seed gives the same run.")] = 0,
    population: Annotated[int, typer.Option(min=4, max=10_000, help="Trials in a generation.")] = 16,
    generations: Annotated[int, typer.Option(min=1)] = 40,
    max_markup: Annotated[
        float | None, typer.Option(help="Per MWh. Default: the seller's mean marginal cost.")
    ] = None,
    sellers: Sellers = None,
    costs: CostsFile = None,
    period: Period = None,
    as_json: AsJson = False,
    plot: PlotFile = None,
    live: Live = None,
    participant: LiveParticipant = None,
    market: MarketName = None,
    timeout: Timeout = 30.0,
    username: Username = None,
    password_file: PasswordFile = None,
    ca_file: CaFile = None,
) -> None:
    """Co-evolving bidders that learn their mark-ups from their profits."""
    from gateways.strategies.learning import Bidder, Schooling, coevolve
    from gridclear.progress import Bar
    from gridclear.strategy import figures, inputs, records, tables

    _only_live(live, participant=participant)
    session = _session(live, participant, as_json, market, timeout, username, password_file, ca_file)
    outlook = inputs.outlook_of(folder, costs)
    most = None if max_markup is None else inputs.positive("--max-markup", max_markup)
    schooling, rules = Schooling(method.value, population, seed, most), outlook.setup.rules
    if session:
        if sellers:
            raise InputError("--seller has no use with --live, where the rivals bid for themselves")
        first = outlook.periods(period, session.participant)[0]
        bidder = Bidder(outlook.seller(session.participant, first), rules, schooling)
        session.learn(bidder, first, population * generations)
        if plot:
            figures.live_learning(plot, session.participant, session.reports)
        return
    found = []
    for at in outlook.periods(period):
        bidders, history = [Bidder(s, rules, schooling) for s in outlook.sellers(sellers or [], at)], []
        with Bar("Learning") as bar:
            for generation in coevolve(outlook.setup, outlook.books[at], bidders, generations):
                history.append(generation)
                bar(len(history), generations)
        found.append(records.of_learning(at, bidders, history))
        tables.show(found[-1], as_json, tables.learning)
    if plot:
        figures.learning(plot, found)


def crossover(
    folder: MarketFolder,
    participant: Participant,
    rival: Annotated[str, typer.Option(help="The participant to compare with.")],
    unit: Annotated[str | None, typer.Option(help="Needed if the participant has several.")] = None,
    rival_unit: Annotated[str | None, typer.Option(help="Needed if the rival has several.")] = None,
    hours: Annotated[
        float | None, typer.Option(help="The run that one start serves. Default: a period.")
    ] = None,
    cross_at: Annotated[
        float | None, typer.Option(metavar="MW", help="Reshape the bid, to be the cheaper above this.")
    ] = None,
    undercut: Annotated[float, typer.Option(help="Per MWh at full output, with --cross-at.")] = 0.01,
    period: Period = None,
    as_json: AsJson = False,
    plot: PlotFile = None,
    live: Live = None,
    market: MarketName = None,
    timeout: Timeout = 30.0,
    username: Username = None,
    password_file: PasswordFile = None,
    ca_file: CaFile = None,
) -> None:
    """The output at which two units' commitment bids have the same ratio of cost to power."""
    from gateways.strategies.crossover import cleared, pairs_of, reshaped
    from gridclear.strategy import figures, inputs, records, tables

    session = _session(live, participant, as_json, market, timeout, username, password_file, ca_file)
    outlook = inputs.outlook_of(folder)
    hours = outlook.setup.rules.period_hours if hours is None else inputs.positive("--hours", hours)
    pairs = pairs_of(outlook, (participant, unit), (rival, rival_unit), hours, period)
    if cross_at is not None:
        undercut = inputs.positive("--undercut", undercut)
        pairs = [(reshaped(outlook, own, other, cross_at, undercut), other) for own, other in pairs]
    offers = [row for own, _ in pairs for row in own.rows]
    results = cleared(outlook, offers)
    for own, other in pairs:
        tables.show(records.of_crossover(own, other, results[own.rows[0].period]), as_json, tables.crossover)
    if plot:
        figures.crossover(plot, pairs)
    if session:
        session.follow_plan(offers, {})


def _only_live(live: str | None, **options: object) -> None:
    for name, value in options.items():
        if value is not None and live is None:
            raise InputError(f"--{name} has no use without --live")


def _session(
    live: str | None,
    participant: str | None,
    as_json: bool,
    market: str | None,
    timeout_s: float,
    username: str | None,
    password_file: Path | None,
    ca_file: Path | None,
) -> "Session | None":
    from engine.model.broker import Broker
    from gridclear.strategy.session import Session

    if live is None:
        return None
    if participant is None:
        raise InputError("--live needs --participant: whose gateway this is")
    return Session(
        Broker.login(live, username, password_file, ca_file), market, timeout_s, participant, as_json
    )
