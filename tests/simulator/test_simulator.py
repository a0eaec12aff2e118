import pytest

from gridclear.engine.journal.journal import Journal
from gridclear.engine.market.delivery.billing import Billing
from gridclear.engine.market.delivery.outages import Outages
from gridclear.engine.model.parts import Joiner
from gridclear.gateways import lineage, pacing, reading, sending
from gridclear.gateways.outbox import Outbox
from tests.simulator.checks import simulate


@pytest.mark.parametrize(
    "seed", [*range(40), 892, 2797, *(pytest.param(s, marks=pytest.mark.slow) for s in range(40, 400))]
)
def test_nothing_is_lost_or_doubled(seed):
    """In seed 892 a gateway dies, with a receipt unsaved, just at a restore. In 2797 a void bid counts."""
    assert simulate(seed).said


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(60))
def test_nor_in_a_joint_market(seed):
    assert simulate(seed, mechanism="joint", pricing="nodal").said


def test_a_seed_repeats_its_run():
    assert simulate(7).said == simulate(7).said


@pytest.mark.parametrize(
    ("owner", "name", "fault"),
    [
        (sending, "_subjects", lambda party, rows: frozenset()),
        (reading.EventCursors, "published", lambda self, seq: None),
        (lineage, "_last_shared", lambda ours, theirs: None),
        (Outbox, "rewinds", lambda self: {}),
        (Joiner, "held_bytes", lambda self, n: 0),
        (reading, "_page", lambda stream, size, real=reading._page: real(stream, 2**21)),
        (pacing, "ASK_AGAIN_S", (2.0, 2.0)),
        (Journal, "pending_periods", lambda self: set()),
        (Outages, "unplanned", lambda self: []),
        (Outages, "close_gate", lambda self, books: []),
        pytest.param(Billing, "amend", lambda self, period, old, new: None, marks=pytest.mark.slow),
    ],
)
def test_the_simulator_catches_a_planted_fault(monkeypatch, owner, name, fault):
    monkeypatch.setattr(owner, name, fault)
    with pytest.raises((AssertionError, RuntimeError)):
        for seed in range(100):
            simulate(seed)
