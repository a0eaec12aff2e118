"""Each strategy's result for one period, as plain figures: what `--json` prints."""

from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import Any

from gridclear.engine.model.results import Result
from gridclear.engine.model.times import iso
from gridclear.gateways.strategies.crossover import OfferedUnit, compare
from gridclear.gateways.strategies.equilibrium import Candidate, Equilibria
from gridclear.gateways.strategies.game import Game
from gridclear.gateways.strategies.learning import Bidder, Generation
from gridclear.gateways.strategies.sellers import Fuel
from gridclear.gateways.strategies.staircase import BestBid

Record = dict[str, Any]


def of_best_bid(period: datetime, participant: str, best: BestBid) -> Record:
    curve = [
        {
            "from": piece.start,
            "to": piece.end,
            "profit_from": piece.profit(piece.start),
            "profit_to": piece.profit(piece.end),
            "award": piece.award_mw,
        }
        for piece in best.pieces
    ]
    return {
        "period": iso(period),
        "participant": participant,
        "critical_points": best.critical_points,
        "multiplier": best.multiplier,
        "side": best.side,
        "profit": best.profit,
        "offers": {offer.id: offer.price for offer in best.offers},
        "cleared_profit": best.cleared_profit,
        "curve": curve,
    }


def of_equilibria(game: Game, result: Equilibria, fuels: Mapping[str, Fuel]) -> Record:
    return {
        "period": iso(game.book.period),
        "verdict": result.verdict,
        "equilibria": [_candidate(game, each, fuels) for each in result.found],
        "refuted": [_candidate(game, each, fuels) for each in result.refuted],
        "regimes": result.regimes,
        "cut_short": result.cut_short,
    }


def _candidate(game: Game, candidate: Candidate, fuels: Mapping[str, Fuel]) -> Record:
    play = candidate.play
    sellers = {}
    for index, seller in enumerate(game.sellers):
        sales = play.sales[index]
        reply = candidate.replies[index]
        markup = float(play.markups[index])
        sellers[seller.name] = {
            "markup": markup,
            "offers": {offer.id: offer.price for offer in seller.marked_up(markup)},
            "award": float(sales.award_mw.sum()),
            "profit": sales.profit,
            "deviation_gain": reply.gain,
            "deviation_markup": float(reply.best.markups[index]),
        }
        if fuel := fuels.get(seller.name):
            cost = game.setup.rules.period_hours * seller.cost(sales.award_mw.tolist())
            sellers[seller.name]["fuel_burnt"] = cost / (fuel.price + fuel.value)
    return {"sellers": sellers, "prices": play.prices, "congested": play.congested}


def of_learning(period: datetime, bidders: Sequence[Bidder], history: Sequence[Generation]) -> Record:
    sellers = {
        bidder.seller.name: of_bidder(bidder)
        | {
            "profit": history[-1].profits[index],
            "markups": [generation.markups[index] for generation in history],
            "profits": [generation.profits[index] for generation in history],
        }
        for index, bidder in enumerate(bidders)
    }
    return {"period": iso(period), "generations": len(history), "sellers": sellers}


def of_bidder(bidder: Bidder) -> Record:
    offers = {offer.id: offer.price for offer in bidder.seller.marked_up(bidder.best_markup)}
    return {"markup": bidder.best_markup, "max_markup": bidder.most, "offers": offers}


def of_crossover(own: OfferedUnit, rival: OfferedUnit, result: Result) -> Record:
    def unit(unit: OfferedUnit) -> Record:
        participant = unit.rows[0].participant
        return {
            "participant": participant,
            "unit": unit.name,
            "offers": {row.id: {"price": row.price, "fixed_cost": row.fixed_cost} for row in unit.rows},
            "award": sum(result.awards[participant][row.id] for row in unit.rows),
        }

    stretches = compare(own, rival)
    crossings = [stretch.from_mw for stretch in stretches[1:]]
    return {
        "period": iso(result.period),
        "own": unit(own),
        "rival": unit(rival),
        "crossovers": [{"mw": mw, "ratio": own.ratio(mw)} for mw in crossings],
        "ranges": [{"from": s.from_mw, "to": s.to_mw, "cheaper": s.cheaper} for s in stretches],
    }
