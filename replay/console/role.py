"""Finds out whose page a login may have. Only the engine's answer tells, as Mosquitto denies in silence."""

import asyncio
import secrets

from gridclear.engine.model.answers import Reference, decode_answer
from gridclear.engine.model.broker import Broker
from gridclear.engine.model.errors import InputError
from gridclear.engine.model.messages import Receipt, Status, decode
from gridclear.engine.model.names import slug
from gridclear.engine.model.topics import VIEWER, Topics
from gridclear.engine.mqtt.link import Link, stay_connected
from gridclear.engine.mqtt.tasks import nap
from gridclear.replay.console.follower import question

ASK_AGAIN_S = 2.0


async def whose_page(
    broker: Broker, status: Status, participant: str, or_operator: bool, timeout_s: float | None
) -> str | None:
    """The participant as the market spells it, or None for the operator's page, if `or_operator`."""
    if not status.run:  # release 0.1.0 has no queries, and would journal one as a rejected message
        if or_operator:
            return None
        raise InputError("a participant's page needs a later engine than release 0.1.0")
    probe = _RoleProbe(Topics(status.market), slug(participant), or_operator)
    try:
        async with asyncio.timeout(timeout_s):
            await stay_connected(broker, probe.on_message, probe.ask, lambda _: None)
    except TimeoutError:
        raise ConnectionError(
            f"market {status.market!r} does not answer: {_hint(participant, or_operator)}"
        ) from None
    if not probe.answers:
        raise InputError(probe.refusal or f"the broker refuses: {_hint(participant, or_operator)}")
    return probe.answers[0]


def _hint(participant: str, or_operator: bool) -> str:
    if or_operator:
        return "if this login acts for participants, choose one with --participant"
    return f"may this login act for {participant!r}?"


class _RoleProbe:
    def __init__(self, topics: Topics, party: str, or_operator: bool) -> None:
        self.answers: list[str | None] = []
        self.refusal = ""
        self._topics = topics
        self._id = f"console-{secrets.token_hex(8)}"
        # The engine answers in order, so a login that may be either is taken for the operator's.
        self._questions = ({VIEWER: "look"} if or_operator else {}) | {party: "reference"}
        self._heard = asyncio.Event()

    def on_message(self, topic: str, payload: bytes) -> None:
        if self._id.encode() not in payload:
            return
        if topic == self._topics.sent_to(VIEWER):
            self.answers.append(None)
        elif isinstance(answer := decode_answer(payload), Reference):
            self.answers.append(answer.participant)
        elif type(refused := decode(payload)) is Receipt:  # and not one that says to try again
            self.refusal = refused.rejected[0].reason
            self._questions.pop(self._topics.party(topic), None)
        self._heard.set()

    async def ask(self, link: Link) -> None:
        for party in list(self._questions):
            try:
                await link.subscribe([self._topics.sent_to(party)])
            except InputError:  # the embedded broker does say
                del self._questions[party]
        while self._questions and not self.answers:
            for party, message_type in list(self._questions.items()):
                await link.send(self._topics.sent_by(party), question(message_type, self._id))
            await nap(self._heard, ASK_AGAIN_S)
