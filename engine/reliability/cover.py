"""What a period is exposed to where reserves are held beforehand, and every remedial action has a price.

The choices are each bid's award, the MW of each hold, and each DC line's flow, in that order. With the flows
they give the position, which is all that a plan depends on. It is linear in them.
"""

from collections.abc import Sequence
from itertools import accumulate, chain
from typing import NamedTuple, Self

import numpy as np
from msgspec.structs import replace
from scipy import sparse

from gridclear.engine.grid.bids import owners_of, sum_by
from gridclear.engine.grid.compiled import Flags, Floats, Ints
from gridclear.engine.grid.network import Network
from gridclear.engine.model.bids import Book
from gridclear.engine.model.mechanisms.joint import lost_load_prices
from gridclear.engine.model.rules import Rules
from gridclear.engine.reliability.exposure import Exposure
from gridclear.engine.reliability.holds import holds_of
from gridclear.engine.reliability.lists import Lists
from gridclear.engine.reliability.states import States
from gridclear.engine.simplex.actions import OperatingPoints
from gridclear.engine.simplex.cuts import MONEY, HeldActions


class Loss(NamedTuple):
    """What one contingency takes."""

    lines: Sequence[str] = ()
    bids: Sequence[int] = ()
    holds: Sequence[int] = ()


class Position(NamedTuple):
    figures: Floats  # in the order that `HeldActions` gives
    point: OperatingPoints
    change_mw: Floats


class LinearFigures:
    """Figures that are linear in the choices: the rows of a sparse matrix, each with a constant."""

    def __init__(self) -> None:
        self.constant: list[float] = []
        self._entries: list[tuple[int, int, float]] = []

    def add(self, terms: Sequence[tuple[int, float]], constant: float = 0.0) -> None:
        self._entries += [(len(self.constant), choice, value) for choice, value in terms]
        self.constant.append(constant)

    def matrix(self, choices: int) -> sparse.csr_array:
        row, choice, value = np.array(self._entries, float).reshape(-1, 3).T
        return sparse.csr_array((value, (row.astype(int), choice.astype(int))), (len(self.constant), choices))


class Cover(Exposure):
    """Its actions are the holds, the take-backs, each DC line's rise and fall, and the curtailments."""

    def __init__(self, network: Network, rules: Rules, book: Book, loss: Loss | None = None) -> None:
        """With a `loss`, that is the only contingency."""
        holds = holds_of(rules, network.grid, book)
        listed = tuple(each for each in book.contingencies if each.probability > 0 and loss is None)
        without_lines = tuple(replace(each, lines=()) for each in listed)
        super().__init__(
            network, rules, Book(book.period, book.bids, tuple(h.bid for h in holds), without_lines)
        )
        self.book = book
        self.class_names = [each.name for each in rules.class_sequence]
        self.owners = owners_of(book)
        self.holds = [holds[index] for index in self.reserve]
        self.reserve = np.array([hold.origin for hold in self.holds], np.int64)
        self.first_hold = len(book.bids)  # these three are places among the choices
        self.first_dc = self.first_hold + len(holds)
        self.choices = self.first_dc + len(network.dc.place)
        self.dc_names = [network.grid.lines[place].name for place in network.dc.place]
        self._dc_index = {name: index for index, name in enumerate(self.dc_names)}
        self._price_actions(rules)
        self._group_backing()
        if loss is None:
            self._lay_out(rules, [Loss(each.lines) for each in listed] + self._unit_losses(len(listed)))
        else:
            self.names, self.probability, self.is_unit = ["outage"], np.ones(1), np.zeros(1, bool)
            self._lay_out(rules, [loss])

    def with_states(self, states: States) -> Self:
        other = super().with_states(states)
        start, change = states.members.expanded(self._changes)
        other.held_actions = self.held_actions._replace(change_start=start, change=change)
        return other

    def _price_actions(self, rules: Rules) -> None:
        network, actions = self.network, self.actions
        self.dc_actions = slice(self.take_backs.stop, self.take_backs.stop + 2 * len(network.dc.place))
        self.actions = actions._replace(first_curtailment=self.dc_actions.stop)
        dc_nodes = np.arange(network.buses, network.nodes)
        self.action_bus = np.insert(self.action_bus, self.dc_actions.start, dc_nodes.repeat(2))
        self.action_sign = np.insert(self.action_sign, self.dc_actions.start, [1.0, -1.0] * len(dc_nodes))
        self.action_price = np.concatenate(
            [
                self.reserve_price,
                np.full(len(self._seller_bus), rules.remedial.take_back_price),
                np.zeros(2 * len(dc_nodes)),
                np.array(lost_load_prices(rules))[self.load_class],
            ]
        )
        # Pro rata, an EES can only bind where its class's LOLP does not keep it already.
        self.ees_can_bind = any(each.ees > each.availability for each in rules.class_sequence)
        twice = slice(self.actions.first_curtailment, None if self.ees_can_bind else 0)
        self.action_bus, self.action_sign, self.action_price = (
            np.append(each, each[twice]) for each in (self.action_bus, self.action_sign, self.action_price)
        )
        self.levels = MONEY + 1
        self.action_level = np.full(len(self.action_bus), MONEY)
        # The action that reaches each bid's award: its bus's take-back, or its load's curtailment.
        self.bid_action = self.take_backs.start + np.searchsorted(self._seller_bus, self.bids.bus)
        self.bid_action[self.buyers] = self.actions.first_curtailment + self.buyer_load

    def _group_backing(self) -> None:
        """Backing 0 is that of the bids with no hold on them, and of the holds with no bid behind them."""
        numbers: dict[tuple[int, ...], int] = {(): 0}
        self.hold_backing = np.array(
            [numbers.setdefault(h.backing or (), len(numbers)) for h in self.holds], np.int64
        )
        self.backings = list(numbers)
        self.bid_backing = np.zeros(len(self.bids.bus), np.int64)
        self.bid_backing[list(chain(*numbers))] = np.repeat(np.arange(len(numbers)), list(map(len, numbers)))

    def _unit_losses(self, first: int) -> list[Loss]:
        lost_with = self.actions.unit[: len(self.holds)]
        return [
            Loss(
                (),
                np.flatnonzero(self.bid_contingency == c).tolist(),
                np.flatnonzero(lost_with == c).tolist(),
            )
            for c in range(first, len(self.names))
        ]

    def _lay_out(self, rules: Rules, losses: Sequence[Loss]) -> None:
        network = self.network
        sites, changes = LinearFigures(), LinearFigures()
        site_bus: list[int] = []
        change_action: list[int] = []
        # Each DC line is a part by itself, so that a state loses it once, however many contingencies name it.
        parts = [*(loss._replace(lines=()) for loss in losses), *(Loss([name]) for name in self.dc_names)]
        site_start, change_start = [0], [0]
        for part in parts:
            for bus, terms in self._lost_injections(part).items():
                site_bus.append(bus)
                sites.add(terms)
            for action, (terms, constant) in self._lost_room(part).items():
                change_action.append(action)
                changes.add(terms, constant)
            site_start.append(len(site_bus))
            change_start.append(len(change_action))
        parts_of = Lists.of(
            [[c, *(len(losses) + line for line in self._dc_lines_of(loss))] for c, loss in enumerate(losses)]
        )
        self._lines = Lists.of([self.numbers_of(loss.lines).tolist() for loss in losses])
        self._sites = parts_of.expanded(Lists(np.array(site_start), np.arange(len(site_bus))))
        self._changes = parts_of.expanded(Lists(np.array(change_start), np.arange(len(change_action))))
        self._site_bus = np.array(site_bus, np.int64)
        self._list_states()
        first_load = self.actions.first_curtailment
        self.held_actions = HeldActions(
            self.action_price,
            first_load + np.searchsorted(self.load_class, np.arange(self.classes + 1)),
            np.array(lost_load_prices(rules)),
            *self._changes,
            np.array(change_action, np.int64),
            *accumulate([network.lines, len(site_bus), len(change_action), first_load]),
        )
        loads = first_load + self.load_class * network.buses + self.load_bus
        self._room_place = np.append(np.arange(first_load), loads)
        room, room_constant = self._room()
        # The position, after the flows, is `slopes @ choices + constant`.
        self.slopes = sparse.vstack([sites.matrix(self.choices), changes.matrix(self.choices), room], "csr")
        self._constant = np.concatenate([sites.constant, changes.constant, room_constant])

    def _lost_injections(self, loss: Loss) -> dict[int, list[tuple[int, float]]]:
        """By bus, in terms of the choices."""
        dc, lost = self.network.dc, dict[int, list[tuple[int, float]]]()
        for bid in loss.bids:
            lost.setdefault(self.bids.bus[bid], []).append((bid, 1.0))
        for line in self._dc_lines_of(loss):
            lost.setdefault(dc.from_bus[line], []).append((self.first_dc + line, -1.0))
            lost.setdefault(dc.to_bus[line], []).append((self.first_dc + line, dc.delivered[line]))
        return lost

    def _lost_room(self, loss: Loss) -> dict[int, tuple[list[tuple[int, float]], float]]:
        """By action: the change in its room, as terms of the choices and a constant."""
        lost: dict[int, tuple[list[tuple[int, float]], float]] = {}
        for bid in loss.bids:
            lost.setdefault(self.bid_action[bid], ([], 0.0))[0].append((bid, -1.0))
        for hold in loss.holds:
            lost[hold] = [(self.first_hold + hold, -1.0)], 0.0
            if backing := self.holds[hold].backing:  # which the take-back's room had left out already
                lost.setdefault(self.bid_action[backing[0]], ([], 0.0))[0].append(
                    (self.first_hold + hold, 1.0)
                )
        for line in self._dc_lines_of(loss):
            for way, sign in enumerate((1.0, -1.0)):
                constant = -self._dc_reach_mw()[line, way]
                lost[self.dc_actions.start + 2 * line + way] = [(self.first_dc + line, sign)], constant
        return lost

    def _room(self) -> tuple[sparse.csr_array, Floats]:
        """Each action's room while nothing is lost."""
        holds = np.arange(len(self.holds))
        backed = np.flatnonzero(self.hold_backing)
        backer = np.array([self.backings[number][0] for number in self.hold_backing[backed]], np.int64)
        dc_actions = np.arange(self.dc_actions.start, self.dc_actions.stop)
        parts = [
            (holds, self.first_hold + holds, np.ones(len(holds))),
            (self.bid_action, np.arange(self.first_hold), np.ones(self.first_hold)),
            (self.bid_action[backer], self.first_hold + backed, -np.ones(len(backed))),
            (dc_actions, np.arange(self.first_dc, self.choices).repeat(2), -self.action_sign[dc_actions]),
        ]
        action, choice, value = map(np.concatenate, zip(*parts, strict=True))
        constant = np.zeros(self.actions.first_curtailment + self.classes * self.network.buses)
        constant[dc_actions] = self._dc_reach_mw().ravel()
        return sparse.csr_array(
            (value, (self._room_place[action], choice)), (len(constant), self.choices)
        ), constant

    def _dc_reach_mw(self) -> Floats:
        """[line, way]: the most that it can carry after a failure, when it can always stop."""
        lines = [self.network.grid.lines[place] for place in self.network.dc.place]
        normal_mw = np.array([line.flow_range_mw[::-1] for line in lines], float).reshape(-1, 2) * [1, -1]
        emergency_mw = np.array([line.emergency_limit_mw for line in lines], float)[:, None]
        reach_mw = np.where(np.isnan(emergency_mw) | (normal_mw <= 0), normal_mw, emergency_mw)
        return np.clip(reach_mw, 0.0, self.far_mw)

    @property
    def far_mw(self) -> float:
        """More than a line can be asked to carry. It stands in for no limit."""
        forced_mw = np.maximum(np.maximum(self.network.dc.lower_mw, -self.network.dc.upper_mw), 0.0)
        base_mw = np.abs(self.network.base_flow_mw).max(initial=0.0)
        return float(10 * (self.bids.quantity_mw.sum() + forced_mw.sum() + base_mw))

    def _dc_lines_of(self, loss: Loss) -> list[int]:
        return [self._dc_index[line] for line in loss.lines if line in self._dc_index]

    def position(self, choices: Floats) -> Position:
        network, actions = self.network, self.held_actions
        traded_mw = sum_by(self.bids.bus, self.bids.sign * choices[: self.first_hold], network.buses)
        traded_mw += network.dc.injections_mw(choices[self.first_dc :], network.buses)
        flow_mw = network.base_flow_mw + network.flows(traded_mw)
        figures = np.append(flow_mw, self.slopes @ choices + self._constant)
        most_mw = np.zeros(len(self.action_bus))
        most_mw[: len(self._room_place)] = np.maximum(figures[actions.first_room + self._room_place], 0.0)
        lost_mw = figures[actions.first_site : actions.first_change]
        unused = np.zeros((1, 0))
        by_action = unused, most_mw[None], unused, unused
        point = OperatingPoints(
            flow_mw[None], traded_mw[None], *by_action, lost_mw[None], self._headroom(flow_mw)[None]
        )
        return Position(figures, point, figures[actions.first_change : actions.first_room])

    def exposed_mw(self, choices: Floats) -> Floats:
        """By bid: its award, less its share of what is held on it."""
        award_mw, backings = choices[: self.first_hold], len(self.backings)
        behind_mw = sum_by(self.bid_backing, award_mw, backings)
        held_mw = sum_by(self.hold_backing, choices[self.first_hold : self.first_dc], backings)
        held_share = np.divide(held_mw, behind_mw, out=np.zeros(backings), where=behind_mw > 0)
        held_share[0] = 0.0
        return np.asarray(award_mw * np.maximum(1 - held_share, 0.0)[self.bid_backing])

    def stopped_reserves(self, sales: Flags, contingency_bids: Flags) -> Flags:
        """A hold also stops with the sales behind it."""
        unbacked = np.array([bool(backing) and sales[backing[0]] for backing in self.backings], bool)
        return np.asarray(super().stopped_reserves(sales, contingency_bids) | unbacked[self.hold_backing])

    def paid_shares(self, awards_mw: Floats, state: Ints, reserve: Ints) -> Floats:
        """A unit's price bears the cost of its outage, so every use is paid."""
        return np.ones(len(state))

    def numbers_of(self, lines: Sequence[str]) -> Ints:
        """The DC lines come after the others."""
        index, first_dc = self.network.line_index, self.network.lines
        return np.array([index[x] if x in index else first_dc + self._dc_index[x] for x in lines], np.int64)
