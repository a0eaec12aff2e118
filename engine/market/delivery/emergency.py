"""A cleared period that needs instructions, and the instructions that it gets."""

from collections import defaultdict
from datetime import datetime
from typing import TYPE_CHECKING, NamedTuple

from gridclear.engine.market.delivery.contracts import ContractKey
from gridclear.engine.market.delivery.in_service import OutOfService
from gridclear.engine.model.messages import Actions, Notice

if TYPE_CHECKING:
    from gridclear.engine.reliability.assessment import Assessment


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
        self.plan = plan
        self.contingency = contingency
        self.unsecurable = unsecurable
        self.dc_flow_mw: dict[str, float] = {}
        self.actions: dict[str, Actions] = defaultdict(Actions)
        self.excused_mw: dict[ContractKey, float] = defaultdict(float)
        self.withheld_mw: dict[ContractKey, float] = defaultdict(float)


class Remedy(NamedTuple):
    period: datetime
    orders: Orders
    notices: tuple[Notice, ...]
    error: str | None = None
