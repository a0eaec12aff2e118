"""Results and events, laid out for people. Users' text is never read as markup."""

from collections.abc import Iterable, Sequence

from rich.console import Console
from rich.text import Text

from gridclear.engine.model import messages
from gridclear.engine.model.results import Result
from gridclear.engine.model.times import iso
from gridclear.terminal.output import print_line, print_table, text_table

LARGEST_SHOWN = 12

_OwnEvent = messages.Steps | messages.Statement | messages.Instruction | messages.Withdrawn


def _price_range(prices: Iterable[float | None]) -> str:
    known = [price for price in prices if price is not None]
    if not known:
        return "none"
    low = f"{min(known):,.2f}"
    high = f"{max(known):,.2f}"
    return low if low == high else f"{low} to {high}"


def show_result(console: Console, result: Result) -> None:
    title = f"{iso(result.period)}  welfare {result.welfare:,.2f}  cost {result.cost:,.2f}"
    steps = f"  {result.steps} steps" if result.steps else ""
    console.print(Text(title + steps, "bold"))
    if result.unserved:
        console.print(Text(f"{result.unserved:,.3f} MW of fixed demand is unserved", "bold red"))
    classes = [
        (
            name + (" (cut back)" if part.rounds > 1 else ""),
            f"{part.volume_mw:,.1f}",
            _price_range(part.prices.values()),
            f"{part.lolp:.6f}",
            f"{min(part.ees.values(), default=1):.6f}",
        )
        for name, part in result.classes.items()
    ]
    print_table(console, ("class", "MW", "price per MWh", "LOLP", "least EES"), classes)
    console.print(text_table(("account", "MW", "energy", "other", "net"), _ledger_rows(result)))
    if times := result.timings:
        console.print(
            f"auction {times.auction_s:.3f} s, remedial {times.remedial_s:.3f} s, cycle {times.cycle_s:.3f} s"
        )
    console.print()


def _ledger_rows(result: Result) -> list[Sequence[str]]:
    def row(label: str, names: list[str]) -> Sequence[str]:
        mw = sum(sum(result.awards.get(name, {}).values()) for name in names)
        energy = sum(result.settlements[name].energy for name in names)
        net = sum(result.settlements[name].net for name in names)
        return label, f"{mw:,.1f}", f"{energy:z,.2f}", f"{net - energy:z,.2f}", f"{net:z,.2f}"

    names = sorted(result.settlements, key=lambda name: -abs(result.settlements[name].net))
    rows = [row(name, [name]) for name in sorted(names[:LARGEST_SHOWN])]
    if rest := names[LARGEST_SHOWN:]:
        rows.append(row(f"({len(rest)} more: see --json)", rest))
    accounts = {"(network)": result.accounts.network, "(operator)": result.accounts.operator}
    return rows + [(name, "", "", "", f"{net:z,.2f}") for name, net in accounts.items()]


class LiveView:
    """One or a few lines for each event worth a person's eye."""

    def __init__(self, console: Console) -> None:
        self._console = console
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
                steps = f"{len(set(message.step))} steps, {sum(message.mw):,.1f} MW"
                what = f"{message.class_name} batch {message.batch}/{message.batches}: {steps}"
                self._own_line(message, f"{what}, so far {message.totals.energy:,.2f}")
            case messages.Statement():
                mw = sum(message.awards.values())
                self._own_line(message, f"{mw:,.1f} MW, net {message.net:,.2f}", "bold")
            case messages.OutageState():
                self._line(f"{message.period}  lines out: {', '.join(message.lines) or 'none'}", "bold red")
            case messages.Instruction():
                self._instruction(message)
            case messages.Bill():
                money = f"compensation {message.compensation:,.2f}, penalty {message.penalty:,.2f}"
                self._line(f"{message.period} to {message.end}  {message.participant}  {money}", "bold")
            case messages.Withdrawn():
                for bid, reason in zip(message.bids, message.reasons, strict=True):
                    self._own_line(message, f"bid {bid} withdrawn: {reason}", "yellow")

    def _instruction(self, event: messages.Instruction) -> None:
        kinds = [("called", event.called), ("taken back", event.taken_back), ("lost", event.lost)]
        kinds += [(f"curtailed in {name}", bids) for name, bids in event.curtailed.items()]
        parts = [f"{name} {kind} {mw:,.3f} MW" for kind, each in kinds for name, mw in each.items()]
        self._own_line(event, "; ".join(parts) or "released", "bold red")

    def _cleared(self, event: messages.Cleared) -> None:
        self._line(f"{event.period}  cleared {event.volume_mw:,.1f} MW", "bold")
        for name, part in event.classes.items():
            notes = ["cut back"] if part.cut_back else []
            if part.binding:
                notes.append(f"congested: {', '.join(part.binding[:4])}")
            figures = f"{part.volume_mw:8,.1f} MW  price {_price_range(part.prices.values()):<16}"
            line = f"  {name:<14}{figures} LOLP {part.lolp:.4f}  EES {part.ees:.4f}  {'; '.join(notes)}"
            self._line(line, "yellow" if notes else "")

    def _own_line(self, event: _OwnEvent, text: str, style: str = "") -> None:
        self._line(f"{event.period}  {event.participant}  {text}", style)

    def _line(self, text: str, style: str = "") -> None:
        print_line(self._console, text.rstrip(), style)
