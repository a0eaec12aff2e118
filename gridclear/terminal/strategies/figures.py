"""Each strategy's curves. Those of several periods share their axes."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from gridclear.engine.model.times import iso
from gridclear.gateways.strategies.crossover import OfferedUnit, compare
from gridclear.gateways.strategies.equilibrium import Equilibria
from gridclear.gateways.strategies.game import Game
from gridclear.terminal import plots
from gridclear.terminal.strategies.records import Record

_PROFIT = "Profit (currency per period)"
_MARKUP = "Mark-up (currency per MWh)"
_MOST_LABELS = 8


def best_bid(path: Path, records: Sequence[Record]) -> None:
    title = f"Profit of {plots.name(records[0]['participant'])}, as its offer is scaled"
    # Zero and the cap can lie far from all that happens.
    points = [point for record in records for point in (*record["critical_points"], record["multiplier"])]
    least = 0.8 * (min(points) or max(points) / 10)
    most = 1.05 * max(points)
    axes = ("Multiplier of the offer's prices", _PROFIT, "Award (MW)")
    with plots.panels(path, title, *axes) as (profit, award):
        for number, record in enumerate(records):
            colour = f"C{number}"
            for piece in record["curve"]:
                ends = (piece["from"], piece["to"])
                profits = (piece["profit_from"], piece["profit_to"])
                multipliers = np.linspace(max(ends[0], least), min(ends[1], most), 60)
                profit.plot(multipliers, np.interp(multipliers, ends, profits), colour)
                award.plot(multipliers, np.full(60, piece["award"]), colour)
            label = f"best in {record['period']}" if number < _MOST_LABELS else None
            profit.plot(record["multiplier"], record["profit"], "o", color=colour, label=label)
        if most > 20 * least:
            profit.set_xscale("log")


def equilibria(path: Path, results: Sequence[tuple[Game, Equilibria]]) -> None:
    """What each seller would earn by deviating alone: at an equilibrium, its dot is the top of its curve."""
    with plots.panels(path, "Profit from deviating alone", _MARKUP, _PROFIT) as (panel,):
        for game, result in results:
            for number, candidate in enumerate(result.found or result.refuted, 1):
                kind = f"{'equilibrium' if result.found else 'refuted'} {number}"
                when = f", {iso(game.book.period)}" if len(results) > 1 else ""
                for index, (seller, reply) in enumerate(zip(game.sellers, candidate.replies, strict=True)):
                    play = candidate.play
                    marks = [0.0, play.markups[index], reply.best.markups[index]]
                    margin = max(np.ptp(marks), seller.typical_cost / 10)
                    markups = np.linspace(min(marks) - margin / 2, max(marks) + margin, 80)
                    tried = [game.moved(play, index, markup) for markup in markups]
                    label = f"{plots.name(seller.name)}, {kind}{when}"
                    (line,) = panel.plot(
                        [each.markups[index] for each in tried],
                        [each.sales[index].profit for each in tried],
                        label=label if len(panel.lines) < 2 * _MOST_LABELS else None,
                    )
                    panel.plot(play.markups[index], play.sales[index].profit, "o", color=line.get_color())


def learning(path: Path, records: Sequence[Record]) -> None:
    with plots.panels(path, "Each bidder's best", "Generation", _MARKUP, _PROFIT) as (markup, profit):
        for record in records:
            generations = range(1, record["generations"] + 1)
            when = f", {record['period']}" if len(records) > 1 else ""
            for name, seller in record["sellers"].items():
                label = plots.name(name) + when if len(markup.lines) < _MOST_LABELS else None
                markup.plot(generations, seller["markups"], label=label)
                profit.plot(generations, seller["profits"])


def live_learning(path: Path, participant: str, reports: Sequence[Record]) -> None:
    markups = {report["period"]: report["markup"] for report in reports if report["type"] == "offered"}
    settled = [report for report in reports if report["type"] == "settled"]
    title = f"The trials of {plots.name(participant)}"
    with plots.panels(path, title, "Periods settled", _MARKUP, _PROFIT) as (markup, profit):
        markup.plot([markups[report["period"]] for report in settled], ".")
        profit.plot([report["profit"] for report in settled], ".")


def crossover(path: Path, pairs: Sequence[tuple[OfferedUnit, OfferedUnit]]) -> None:
    """The curves of similar units all but coincide, so their difference has its own panel."""
    axes = ("Output (MW)", "Cost to power (currency per MWh)", "Own less rival (currency per MWh)")
    with plots.panels(path, "Cost-to-power ratios", *axes) as (ratios, difference):
        for number, (own, rival) in enumerate(pairs):
            stretches = compare(own, rival)
            top_mw = stretches[-1].to_mw
            output_mw = np.linspace(max(stretches[0].from_mw, top_mw / 20), top_mw, 200).tolist()
            for unit, style in ((own, "C0-"), (rival, "C1--")):
                label = None if number else plots.name(f"{unit.rows[0].participant} {unit.name}")
                ratios.plot(output_mw, list(map(unit.ratio, output_mw)), style, label=label)
            difference.plot(output_mw, [own.ratio(mw) - rival.ratio(mw) for mw in output_mw], "C2")
            difference.plot([s.from_mw for s in stretches[1:]], [0.0] * len(stretches[1:]), "ko")
        difference.axhline(0, color="black", linewidth=0.5)
