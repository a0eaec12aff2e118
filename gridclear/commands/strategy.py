"""`gridclear strategy`: a participant's tools for choosing its bids."""

from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from gridclear.commands.options import AsJson, ClientOptions, MarketFolder
from gridclear.engine.model.errors import InputError
from gridclear.terminal.plots import PlotFile
from gridclear.terminal.progress import Bar

if TYPE_CHECKING:
    from gridclear.commands.strategy_live import LiveRun

Participant = Annotated[str, typer.Option("--participant", help="Whose offer to choose.")]
LiveParticipant = Annotated[str | None, typer.Option("--participant", help="Who bids, with --live.")]
Sellers = Annotated[
    list[str] | None, typer.Option("--seller", help="One that bids strategically. May be repeated.")
]
CostsFile = Annotated[
    Path | None, typer.Option("--costs", metavar="FILE", help="True costs. Default: the offers are at cost.")
]


@dataclass(frozen=True)
class StrategyOptions(ClientOptions):
    period: Annotated[str | None, typer.Option("--period", help="Only this period of the folder.")] = None
    as_json: AsJson = False
    plot: PlotFile = None
    live: Annotated[
        str | None,
        typer.Option("--live", metavar="URL", help="Bid in the market at this broker, as a gateway."),
    ] = None

    def only_live(self, **options: object) -> None:
        for name, value in options.items():
            if value is not None and self.live is None:
                raise InputError(f"--{name} has no use without --live")

    def live_run(self, participant: str | None) -> "LiveRun | None":
        from gridclear.commands.strategy_live import LiveRun

        if self.live is None:
            return None
        if participant is None:
            raise InputError("--live needs --participant: whose gateway this is")
        return LiveRun(self.broker_at(self.live), self.market, self.timeout_s, participant, self.as_json)


class Method(StrEnum):
    GENETIC = "ga"
    EVOLUTIONARY = "ep"
    SWARM = "pso"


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
    *,
    options: StrategyOptions,
) -> None:
    """The exact profit curve of a staircase offer as its prices are scaled, and the best scale."""
    from gridclear.commands import strategy_inputs as inputs
    from gridclear.gateways.strategies import staircase
    from gridclear.terminal.strategies import figures, records, tables

    live = options.live_run(participant)
    shares = probabilities or [1.0]
    if len(shares) != len(folders):
        raise InputError(f"give one --probability for each of the {len(folders)} folders")
    forecasts = [inputs.forecast_of(folder, costs, cap) for folder in folders]
    found = []
    offers = []
    sellers = {}
    for at, scenarios in staircase.scenarios_of(forecasts, shares, participant, options.period).items():
        best = staircase.best_bid(scenarios)
        found.append(records.of_best_bid(at, participant, best))
        tables.show(found[-1], options.as_json, tables.best_bid)
        offers += best.offers
        sellers[at] = scenarios[0].seller
    if options.plot:
        figures.best_bid(options.plot, found)
    if live:
        live.follow_plan(offers, sellers)


def equilibrium(
    folder: MarketFolder,
    sellers: Sellers = None,
    costs: CostsFile = None,
    fuel: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=PRICE:VALUE", help="What a seller's fuel costs, and is worth if unburnt."),
    ] = None,
    participant: LiveParticipant = None,
    pick: Annotated[int | None, typer.Option(min=1, help="Which of several to bid, with --live.")] = None,
    *,
    options: StrategyOptions,
) -> None:
    """Linear supply function equilibria, each verified by trying deviations."""
    from gridclear.commands import strategy_inputs as inputs
    from gridclear.gateways.strategies.equilibrium import find_equilibria, game_of, offers_in
    from gridclear.terminal.strategies import figures, records, tables

    options.only_live(participant=participant, pick=pick)
    live = options.live_run(participant)
    forecast = inputs.forecast_of(folder, costs)
    fuels = inputs.fuels_of(fuel or [], forecast)
    factors = {name: each.cost_factor for name, each in fuels.items()}
    results = []
    for at in forecast.periods(options.period):
        game = game_of(forecast, at, sellers or [], factors)
        results.append((game, find_equilibria(game)))
        tables.show(records.of_equilibria(*results[-1], fuels), options.as_json, tables.equilibria)
    if options.plot:
        figures.equilibria(options.plot, results)
    if live:
        live.follow_plan(*offers_in(results, live.participant, pick))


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
    participant: LiveParticipant = None,
    *,
    options: StrategyOptions,
) -> None:
    """Co-evolving bidders that learn their mark-ups from their profits."""
    from gridclear.commands import strategy_inputs as inputs
    from gridclear.gateways.strategies.learning import Bidder, Schooling, coevolve
    from gridclear.terminal.strategies import figures, records, tables

    options.only_live(participant=participant)
    live = options.live_run(participant)
    forecast = inputs.forecast_of(folder, costs)
    most = None if max_markup is None else inputs.positive("--max-markup", max_markup)
    schooling = Schooling(method.value, population, seed, most)
    rules = forecast.setup.rules
    if live:
        if sellers:
            raise InputError("--seller has no use with --live, where the rivals bid for themselves")
        first = forecast.periods(options.period, live.participant)[0]
        bidder = Bidder(forecast.seller(live.participant, first), rules, schooling)
        live.learn(bidder, first, population * generations)
        if options.plot:
            figures.live_learning(options.plot, live.participant, live.reports)
        return
    found = []
    for at in forecast.periods(options.period):
        bidders = [Bidder(s, rules, schooling) for s in forecast.sellers(sellers or [], at)]
        history = []
        with Bar("Learning") as bar:
            for generation in coevolve(forecast.setup, forecast.books[at], bidders, generations):
                history.append(generation)
                bar(len(history), generations)
        found.append(records.of_learning(at, bidders, history))
        tables.show(found[-1], options.as_json, tables.learning)
    if options.plot:
        figures.learning(options.plot, found)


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
    *,
    options: StrategyOptions,
) -> None:
    """The output at which two units' commitment bids have the same ratio of cost to power."""
    from gridclear.commands import strategy_inputs as inputs
    from gridclear.gateways.strategies.crossover import cleared, pairs_of, reshaped
    from gridclear.terminal.strategies import figures, records, tables

    live = options.live_run(participant)
    forecast = inputs.forecast_of(folder)
    hours = forecast.setup.rules.period_hours if hours is None else inputs.positive("--hours", hours)
    pairs = pairs_of(forecast, (participant, unit), (rival, rival_unit), hours, options.period)
    if cross_at is not None:
        undercut = inputs.positive("--undercut", undercut)
        pairs = [(reshaped(forecast, own, other, cross_at, undercut), other) for own, other in pairs]
    offers = [row for own, _ in pairs for row in own.rows]
    results = cleared(forecast, offers)
    for own, other in pairs:
        record = records.of_crossover(own, other, results[own.rows[0].period])
        tables.show(record, options.as_json, tables.crossover)
    if options.plot:
        figures.crossover(options.plot, pairs)
    if live:
        live.follow_plan(offers, {})
