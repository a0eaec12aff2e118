"""Three ways to learn a number from 0 to 1 from its profits alone.

Rivals learn too, so an old profit is stale: whatever a learner remembers, it asks to have tried again.
"""

from typing import Protocol

import numpy as np

from gridclear.engine.grid.compiled import Floats, Ints


class Learner(Protocol):
    best: float

    def __init__(self, size: int, random: np.random.Generator) -> None: ...

    def ask(self) -> Floats:
        """The next generation's trials."""

    def tell(self, profits: Floats) -> None:
        """What each of them earned."""


class Genetic:
    """Gray-coded strings, a roulette wheel by rank, one-point crossover, predicted mutation and elitism."""

    BITS = 16
    MUTATION = 1 / BITS

    def __init__(self, size: int, random: np.random.Generator) -> None:
        self._random = random
        self._genes = random.random((size, self.BITS)) < 0.5
        self.best = float(self.ask()[0])

    def ask(self) -> Floats:
        binary = np.logical_xor.accumulate(self._genes, axis=1)
        return np.asarray(binary @ 2.0 ** np.arange(self.BITS - 1, -1, -1) / (2**self.BITS - 1))

    def tell(self, profits: Floats) -> None:
        size = len(profits)
        order = np.argsort(profits, kind="stable")
        self.best = float(self.ask()[order[-1]])
        wheel = np.arange(1.0, size + 1) ** 2
        mothers, fathers = self._genes[self._random.choice(order, (2, size), p=wheel / wheel.sum())]
        cuts = self._random.integers(1, self.BITS, (size, 1))
        children = np.where(np.arange(self.BITS) < cuts, mothers, fathers)
        children.flat[predicted_mutations(children.size, self.MUTATION, self._random)] ^= True
        children[0] = self._genes[order[-1]]
        self._genes = children


def predicted_mutations(bits: int, rate: float, random: np.random.Generator) -> Ints:
    """The bits that flip. The gaps between them are geometric, so a draw is needed per flip, not per bit."""
    places = [int(random.geometric(rate)) - 1]
    while places[-1] < bits:
        places.append(places[-1] + int(random.geometric(rate)))
    return np.array(places[:-1], np.int64)


class Evolutionary:
    """Each parent has a Gaussian child, the further off the worse its rank. The better half goes on."""

    LEAST_SPREAD = 0.01  # so that a settled population can still follow its rivals

    def __init__(self, size: int, random: np.random.Generator) -> None:
        self._random = random
        self._trials = random.random(size)
        self.best = float(self._trials[0])

    def ask(self) -> Floats:
        return self._trials

    def tell(self, profits: Floats) -> None:
        size = len(profits)
        parents = self._trials[np.argsort(-profits, kind="stable")[: (size + 1) // 2]]
        spread = max(float(parents.std()), self.LEAST_SPREAD) * np.geomspace(0.2, 3, size // 2)
        children = self._random.normal(parents[: size // 2], spread)
        self.best = float(parents[0])
        self._trials = np.append(parents, np.clip(children, 0, 1))


class Swarm:
    """Particles drawn to their own best place and to the swarm's. Half the trials revisit those places."""

    INERTIA = 0.6
    PULL = 1.5
    JITTER = 0.003  # so that a settled swarm can still follow its rivals

    def __init__(self, size: int, random: np.random.Generator) -> None:
        self._random = random
        self._place, self._own_best = random.random((2, size // 2))
        self._velocity = random.uniform(-0.5, 0.5, size // 2)
        self.best = float(self._place[0])

    def ask(self) -> Floats:
        return np.append(self._place, self._own_best)

    def tell(self, profits: Floats) -> None:
        now, remembered = profits.reshape(2, -1)
        self.best = float(self.ask()[profits.argmax()])
        self._own_best = np.where(now > remembered, self._place, self._own_best)
        own, social = self.PULL * self._random.random((2, len(now)))
        pull = own * (self._own_best - self._place) + social * (self.best - self._place)
        self._velocity = self.INERTIA * self._velocity + pull + self._random.normal(0, self.JITTER, len(now))
        self._place = np.clip(self._place + self._velocity, 0, 1)


METHODS: dict[str, type[Learner]] = {"ga": Genetic, "ep": Evolutionary, "pso": Swarm}
