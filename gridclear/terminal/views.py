"""Results and events, laid out for people. Users' text is never read as markup."""

from collections.abc import Sequence

from msgspec import UNSET
from rich.console import Console

from gridclear.engine.model import messages
from gridclear.engine.model.results import Result
from gridclear.engine.model.rules import Rules
from gridclear.engine.model.times import iso
from gridclear.replay.history.risk import Risk, public_risks, risks_of
from gridclear.replay.views.promises import NONE_EXAMINED, counted, doubt, unsecured
from gridclear.replay.views.security import security_figures
from gridclear.replay.views.spelling import (
    gap_money,
    listed,
    money,
    mw,
    paid_differs,
    price_range,
    probability,
    rounded_up,
)
from gridclear.terminal.output import print_line, print_table

LARGEST_SHOWN = 12

_OwnEvent = messages.Steps | messages.Statement | messages.Instruction | messages.Withdrawn


def show_result(console: Console, result: Result, rules: Rules | None = None) -> None:
    """With `rules`, it also says what each promise allows, and which are kept."""
    title = f"{iso(result.period)}  welfare {money(result.welfare)}  cost {money(result.cost)}"
    print_line(console, title + (f"  {result.steps} steps" if result.steps else ""), "bold")
    if security := security_figures(result):
        cost = f"cost of security {money(security.security_cost)}"
        print_line(
            console, f"secure welfare {money(security.secure_welfare)}  {cost}  gap {gap_money(security.gap)}"
        )
        for clause in security.released:
            print_line(console, clause, "bold red")
    if result.unserved:
        print_line(console, _unserved(result.unserved), "bold red")
    if lines := (result.details or {}).get("both_ways"):
        print_line(console, f"DC lines {listed(lines)} flow both ways at once, and waste power", "yellow")
    risks = risks_of(result, rules, bool(result.remedial.examined))
    columns = _class_columns(result, risks)
    print_table(console, list(columns), zip(*columns.values(), strict=True), gap=False)
    if not result.remedial.examined:
        print_line(console, NONE_EXAMINED)
    if states := counted(result.remedial.states_planned, result.remedial.states_sampled):
        print_line(console, states)
    if result.remedial.states_sampled:
        bounds = ", ".join(f"{name} {_lolp(risk, risk.promised_lolp[1])}" for name, risk in risks.items())
        whose = "each buyer's " * any(risk.each_buyer for risk in risks.values())
        print_line(console, f"with 99% confidence, {whose}LOLP is at most: {bounds}")
    if kept := [name for name, risk in risks.items() if risk.verdict == "kept"]:
        print_line(console, f"promise kept in {listed(kept, len(kept))}")
    for name, risk in risks.items():
        if why := doubt(risk):
            print_line(console, f"{name} is {why}", "yellow")
    if result.remedial.unsecurable:
        print_line(console, unsecured(result.remedial.unsecurable), "bold red")
    console.print()
    print_table(console, ("account", "MW", "energy", "other", "net"), _ledger_rows(result), gap=False)
    if times := result.timings:
        console.print(
            f"auction {times.auction_s:.3f} s, remedial {times.remedial_s:.3f} s, cycle {times.cycle_s:.3f} s"
        )
    console.print()


def _unserved(unserved_mw: float) -> str:
    return f"{mw(unserved_mw, 3)} MW of fixed demand is unserved"


def _class_columns(result: Result, risks: dict[str, Risk]) -> dict[str, list[str]]:
    """By heading. A column that would say nothing is left out."""
    parts = result.classes.values()
    columns = {
        "class": [name + (" (cut back)" if part.rounds > 1 else "") for name, part in result.classes.items()],
        "MW": [mw(part.volume_mw, 1) for part in parts],
        "price per MWh": [price_range(part.prices.values()) for part in parts],
    }
    if any(paid_differs(part.paid, part.prices.values()) for part in parts):
        columns["paid"] = [money(part.paid) if isinstance(part.paid, float) else "" for part in parts]
    if result.remedial.examined:
        for risk in risks.values():
            figures = _risk_figures(risk, "least EES")
            if risk.each_buyer:  # a terminal has room for one LOLP, so it is the one that is promised
                figures = {"worst buyer's LOLP": figures["worst buyer"], "least EES": figures["least EES"]}
            for heading, figure in figures.items():
                columns.setdefault(heading, []).append(figure)
    return columns


def _risk_figures(risk: Risk, ees_heading: str) -> dict[str, str]:
    figures = {"LOLP": _lolp(risk, risk.lolp)}
    if risk.each_buyer:
        figures["worst buyer"] = _lolp(risk, risk.promised_lolp[0])
    ees = 1 - rounded_up(1 - risk.least_ees) if risk.sampled else risk.least_ees
    return figures | {ees_heading: probability(ees)}


def _lolp(risk: Risk, value: float) -> str:
    return probability(rounded_up(value) if risk.sampled else value)


def _ledger_rows(result: Result) -> list[Sequence[str]]:
    def row(label: str, names: list[str]) -> Sequence[str]:
        award_mw = sum(sum(result.awards.get(name, {}).values()) for name in names)
        energy = sum(result.settlements[name].energy for name in names)
        net = sum(result.settlements[name].net for name in names)
        return label, mw(award_mw, 1), money(energy), money(net - energy), money(net)

    names = sorted(result.settlements, key=lambda name: -abs(result.settlements[name].net))
    rows = [row(name, [name]) for name in sorted(names[:LARGEST_SHOWN])]
    if rest := names[LARGEST_SHOWN:]:
        rows.append(row(f"({len(rest)} more: see --json)", rest))
    accounts = {"(network)": result.accounts.network, "(operator)": result.accounts.operator}
    return rows + [(name, "", "", "", money(net)) for name, net in accounts.items()]


class LiveView:
    """One or a few lines for each event worth a person's eye."""

    def __init__(self, console: Console, rules: Rules | None = None) -> None:
        """With `rules`, it also says what each promise allows, and which are kept."""
        self._console = console
        self._rules = rules
        self._state = ""

    def show(self, message: messages.Message) -> None:
        match message:
            case messages.Status() if message.state != self._state:
                self._state = message.state
                gate = f", next gate {message.next_gate}" if message.next_gate else ""
                self._line(f"market {message.market} is {message.state}{gate} {message.reason}", "bold")
            case messages.Cleared():
                self._cleared(message)
            case messages.Failed():
                self._line(f"{message.period}  FAILED: {message.reason}", "bold red")
            case messages.Steps():
                steps = f"{len(set(message.step))} steps, {mw(sum(message.mw), 1)} MW"
                what = f"{message.class_name} batch {message.batch}/{message.batches}: {steps}"
                self._own_line(message, f"{what}, so far {money(message.totals.energy)}")
            case messages.Statement():
                self._statement(message)
            case messages.OutageState():
                self._line(f"{message.period}  lines out: {', '.join(message.lines) or 'none'}", "bold red")
            case messages.Instruction():
                self._instruction(message)
            case messages.Bill():
                bill = f"compensation {money(message.compensation)}, penalty {money(message.penalty)}"
                self._line(f"{message.period} to {message.end}  {message.participant}  {bill}", "bold")
            case messages.Withdrawn():
                for bid, reason in zip(message.bids, message.reasons, strict=True):
                    self._own_line(message, f"bid {bid} withdrawn: {reason}", "yellow")

    def _statement(self, event: messages.Statement) -> None:
        parts = [f"{mw(sum(event.awards.values()), 1)} MW"]
        if event.hold_income is not UNSET and (held_mw := sum(event.remedial_awards.values())):
            parts.append(f"{mw(held_mw, 1)} MW held for {money(event.hold_income)}")
        self._own_line(event, ", ".join([*parts, f"net {money(event.net)}"]), "bold")
        for name, own in event.classes.items():
            if isinstance(own.buyer_lolp, float) and isinstance(high := own.buyer_lolp_high, float) and high:
                self._own_line(
                    event, f"own LOLP in {name} {probability(own.buyer_lolp)} (at most {probability(high)})"
                )

    def _instruction(self, event: messages.Instruction) -> None:
        kinds = [("called", event.called), ("taken back", event.taken_back), ("lost", event.lost)]
        kinds += [(f"curtailed in {name}", bids) for name, bids in event.curtailed.items()]
        parts = [f"{name} {kind} {mw(size, 3)} MW" for kind, each in kinds for name, size in each.items()]
        self._own_line(event, "; ".join(parts) or "released", "bold red")

    def _cleared(self, event: messages.Cleared) -> None:
        self._line(f"{event.period}  cleared {mw(event.volume_mw, 1)} MW", "bold")
        if event.unserved_mw:
            self._line(f"  {_unserved(event.unserved_mw)}", "bold red")
        if event.gap:
            self._line(f"  the search left a gap of {gap_money(event.gap)}")
        risks = public_risks(event, self._rules)
        for name, part in event.classes.items():
            self._class_lines(name, part, risks[name])
        if event.examined == 0:
            self._line(f"  {NONE_EXAMINED}")
        elif not any(risk.examined for risk in risks.values()):  # revision 1 did not give the count
            self._line("  this period does not say whether any contingency was examined")

    def _class_lines(self, name: str, part: messages.ClassSummary, risk: Risk) -> None:
        figures = [f"{name:<14}{mw(part.volume_mw, 1):>8} MW", f"price {price_range(part.prices.values())}"]
        if isinstance(part.paid, float) and paid_differs(part.paid, part.prices.values()):
            figures.append(f"paid {money(part.paid)}")
        why = doubt(risk)
        if risk.examined:
            shown = _risk_figures(risk, "EES")
            if risk.lolp_high > risk.lolp and not why:
                shown["LOLP"] += f" (at most {_lolp(risk, risk.lolp_high)})"
            figures += [f"{heading} {figure}" for heading, figure in shown.items()]
        notes = ["cut back"] if part.cut_back else []
        if part.binding:
            notes.append(f"congested: {listed(part.binding, 5)}")
        kept = ["kept"] if risk.verdict == "kept" else []
        self._line("  " + "  ".join([*figures, "; ".join(kept + notes)]), "yellow" if notes else "")
        if why:
            self._line(f"    {why}", "yellow")

    def _own_line(self, event: _OwnEvent, text: str, style: str = "") -> None:
        self._line(f"{event.period}  {event.participant}  {text}", style)

    def _line(self, text: str, style: str = "") -> None:
        print_line(self._console, text.rstrip(), style)
