"""From a cleared period and what is out, to all that is published about it. Pure, so it runs off the loop."""

import msgspec
from msgspec.structs import asdict

from gridclear.engine.market.delivery.contracts import Contract
from gridclear.engine.market.delivery.emergency import Emergency, Orders, Remedy
from gridclear.engine.model.errors import described
from gridclear.engine.model.messages import Actions, Addressed, Instruction, Notice, RemedialPlan, notices_of
from gridclear.engine.model.names import slug
from gridclear.engine.model.setup import revision_of
from gridclear.engine.model.times import iso
from gridclear.engine.model.topics import OPERATOR


def plan_remedy(emergency: Emergency) -> Remedy:
    """Any fault gives a failed remedy, with no part of a plan."""
    if emergency.book is None:
        return _announced(emergency, Orders("none"))
    from gridclear.engine.market.delivery.orders import (
        orders_for,  # the numeric stack loads only where it runs
    )

    try:
        return _announced(emergency, orders_for(emergency, emergency.book))
    except Exception as error:
        return failed_remedy(emergency, described(error))


def failed_remedy(emergency: Emergency, error: str) -> Remedy:
    """Only the operator hears of it, and the last instructions stand."""
    orders = Orders("failed")
    _add_lost_sales(emergency, orders)
    return Remedy(
        emergency.period, orders, _encoded(emergency, [_for_operator(emergency, orders, {}, error)]), error
    )


def _announced(emergency: Emergency, orders: Orders) -> Remedy:
    _add_lost_sales(emergency, orders)
    # Whoever was instructed before and is not now must hear that it is released.
    told = {
        name: orders.actions.get(name, Actions()) for name in sorted({*orders.actions, *emergency.instructed})
    }
    events = [
        (slug(name), Instruction(name, period=iso(emergency.period), **asdict(actions)))
        for name, actions in told.items()
    ]
    return Remedy(
        emergency.period, orders, _encoded(emergency, [*events, _for_operator(emergency, orders, told)])
    )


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
) -> Addressed:
    event = RemedialPlan(
        period=iso(emergency.period),
        lines=list(emergency.out.lines),
        units=msgspec.to_builtins(emergency.out.units),
        plan=orders.plan,
        contingency=orders.contingency,
        unsecurable=orders.unsecurable,
        instructions=told,
        reason=error,
        dc_flows=orders.dc_flow_mw or msgspec.UNSET,
    )
    return OPERATOR, event


def _encoded(emergency: Emergency, events: list[Addressed]) -> tuple[Notice, ...]:
    return tuple(notices_of(events, revision_of(emergency.setup)))
