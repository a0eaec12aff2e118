"""From a cleared period and what is out, to all that is published about it. Pure, so it runs off the loop."""

from collections import defaultdict
from datetime import datetime
from typing import TYPE_CHECKING, NamedTuple

import msgspec
from msgspec.structs import asdict

from engine.market.delivery.contracts import Contract, ContractKey
from engine.market.delivery.in_service import OutOfService
from engine.model.messages import Actions, Instruction, Notice, RemedialPlan, notice
from engine.model.names import slug
from engine.model.times import iso
from engine.model.topics import OPERATOR

if TYPE_CHECKING:
    from engine.reliability.assessment import Assessment


class Emergency(NamedTuple):
    """All that one period's instructions depend on. The large parts are still encoded."""

    period: datetime
    out: OutOfService
    cleared_without: OutOfService
    instructed: tuple[str, ...]
    setup: bytes
    book: bytes | None
    contracts: bytes
    assessment: "Assessment | None"  # the cycle's own, which saves running it again


class Orders:
    """A plan in the participants' terms, and what it does to their contracts."""

    def __init__(self, plan: str, contingency: str | None = None, unsecurable: bool = False) -> None:
        self.plan, self.contingency, self.unsecurable = plan, contingency, unsecurable
        self.actions: dict[str, Actions] = defaultdict(Actions)
        self.excused_mw: dict[ContractKey, float] = defaultdict(float)
        self.withheld_mw: dict[ContractKey, float] = defaultdict(float)


class Remedy(NamedTuple):
    period: datetime
    orders: Orders
    notices: tuple[Notice, ...]
    error: str | None = None


def plan_remedy(emergency: Emergency) -> Remedy:
    """Any fault gives a failed remedy, with no part of a plan."""
    if emergency.book is None:
        return _announced(emergency, Orders("none"))
    from engine.market.delivery.orders import orders_for  # the numeric stack loads only where it runs

    try:
        return _announced(emergency, orders_for(emergency, emergency.book))
    except Exception as error:
        return failed_remedy(emergency, f"{type(error).__name__}: {error}")


def failed_remedy(emergency: Emergency, error: str) -> Remedy:
    """Only the operator hears of it, and the last instructions stand."""
    orders = Orders("failed")
    _add_lost_sales(emergency, orders)
    return Remedy(emergency.period, orders, (_for_operator(emergency, orders, {}, error),), error)


def _announced(emergency: Emergency, orders: Orders) -> Remedy:
    _add_lost_sales(emergency, orders)
    # Whoever was instructed before and is not now must hear that it is released.
    told = {
        name: orders.actions.get(name, Actions()) for name in sorted({*orders.actions, *emergency.instructed})
    }
    notices = [
        notice(slug(name), Instruction(name, period=iso(emergency.period), **asdict(actions)))
        for name, actions in told.items()
    ]
    return Remedy(emergency.period, orders, (*notices, _for_operator(emergency, orders, told)))


def _add_lost_sales(emergency: Emergency, orders: Orders) -> None:
    if not emergency.out.units:
        return
    for contract in msgspec.json.decode(emergency.contracts, type=list[Contract]):
        sold = contract.role == "seller" and contract.mw
        if sold and emergency.out.has_unit(contract.participant, contract.name):
            orders.actions[contract.participant].lost[contract.name] = contract.mw
            orders.withheld_mw[contract.key] = contract.mw


def _for_operator(
    emergency: Emergency, orders: Orders, told: dict[str, Actions], error: str | None = None
) -> Notice:
    event = RemedialPlan(
        period=iso(emergency.period),
        lines=list(emergency.out.lines),
        units=msgspec.to_builtins(emergency.out.units),
        plan=orders.plan,
        contingency=orders.contingency,
        unsecurable=orders.unsecurable,
        instructions=told,
        reason=error,
    )
    return notice(OPERATOR, event)
