import msgpack

from gridclear.engine.model.rules import Limits
from gridclear.engine.service.intake import BURST_S, REFUSALS_PER_SECOND, IntakeQueue
from tests.market.builders import EVE, pack

MESSAGE = pack("bids", "m", bids=[])


def test_a_backlog_does_not_delay_another_sender():
    intake = IntakeQueue(Limits(), lambda _: True)
    for _ in range(15_000):
        assert intake.offer("flooder", MESSAGE, EVE, 0) is None
    intake.offer("ann", MESSAGE, EVE, 0)
    senders = [arrival.sender for arrival in intake.take()]
    assert senders[-1] == "ann" and len(senders) < 1000


def test_messages_keep_their_order_of_arrival():
    intake = IntakeQueue(Limits(), lambda _: True)
    for sender in "abacba":
        intake.offer(sender, MESSAGE, EVE, 0)
    assert "".join(arrival.sender for arrival in intake.take()) == "abacba"


def test_the_rate_limit_refuses_a_few_ignores_the_rest_and_recovers():
    intake = IntakeQueue(Limits(messages_per_second=5), lambda _: True)
    refusals = [r for _ in range(5000) if (r := intake.offer("ann", MESSAGE, EVE, 0))]
    assert (len(intake.take()), len(refusals)) == (5 * BURST_S, REFUSALS_PER_SECOND * BURST_S)
    assert msgpack.unpackb(refusals[0])["retry"] is True
    for _ in range(20):
        intake.offer("ann", MESSAGE, EVE, 2)
    assert len(intake.take()) == 10


def test_strangers_share_one_allowance():
    intake = IntakeQueue(Limits(messages_per_second=1), lambda sender: sender == "ann")
    for sender in [*map(str, range(100)), "ann"]:
        intake.offer(sender, MESSAGE, EVE, 0)
    assert len(intake.take()) == BURST_S + 1
