"""The states, their weights and the bound, against every state written out."""

import math
import random
from itertools import product

import numpy as np
import pytest
from pytest import approx

from gridclear.engine.reliability.sampling import StateSpace


def every_state(probability):
    found = {}
    for out in product((0, 1), repeat=len(probability)):
        chance = math.prod(p if o else 1 - p for p, o in zip(probability, out, strict=True))
        found[tuple(np.flatnonzero(out).tolist())] = chance
    return found


def members_of(states):
    return [tuple(states.members.at(state).tolist()) for state in range(states.total)]


def chances(seed, count=9):
    dice = random.Random(seed)
    odd = [0.5, 0.9, 1.0, 1e-9] * (seed % 2)
    return np.array(
        [dice.choice([0.01, 0.01, dice.uniform(0, 0.3), dice.uniform(0, 0.3), *odd]) for _ in range(count)]
    )


@pytest.mark.parametrize("seed", range(12))
def test_the_exact_states_are_the_likeliest_and_the_sample_holds_only_the_others(seed):
    probability = chances(seed)
    truth, space = every_state(probability), StateSpace(probability)
    space.grow(20)
    states = space.states(300, "seed")
    members = members_of(states)
    exact = members[: states.exact]
    assert len(set(members)) == len(members) and exact[:9] == [(n,) for n in range(9)]
    assert states.weight[: states.exact] == approx([truth[each] for each in exact])
    others = [chance for state, chance in truth.items() if state and state not in exact]
    assert max(others) <= min(truth[each] for each in exact[9:]) * (1 + 1e-12)
    assert (
        math.fsum(others) - 1e-12 <= states.rest <= 1 - math.fsum(truth[each] for each in exact[9:]) + 1e-12
    )
    assert all(truth[each] > 0 for each in members[states.exact :])


@pytest.mark.parametrize("leaning", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_a_large_sample_weighs_each_state_as_its_probability(seed, leaning):
    probability = chances(seed, 6)
    truth, space = every_state(probability), StateSpace(probability)
    space.grow(3)
    states = space.states(40_000, "seed", np.array([0.6, 0, 0.3, 0, 0, 0.9]) if leaning else None)
    weight = dict(zip(members_of(states), states.weight, strict=True))
    assert (states.weight <= np.where(states.draws, states.draws * states.heaviest * (1 + 1e-12), 1)).all()
    for state, chance in truth.items():
        if state:
            assert weight.get(state, 0) == approx(
                chance, abs=5 * math.sqrt(chance * states.heaviest) + 2 * states.heaviest
            )


@pytest.mark.parametrize("leaning", [False, True])
@pytest.mark.parametrize("least_out", [3, 5, 7])
def test_over_many_seeds_the_bound_fails_no_more_often_than_it_claims(least_out, leaning):
    """The rarest of these losses is in hardly any sample."""
    probability = np.linspace(0.02, 0.2, 11)
    exact = sum(chance for state, chance in every_state(probability).items() if len(state) >= least_out)
    space, estimates, bounds = StateSpace(probability), [], []
    space.grow(30)
    for seed in range(300):
        states = space.states(200, str(seed), np.full(11, 0.5) if leaning else None)
        sums = states.charges(np.flatnonzero(states.members.sizes >= least_out)).sum(axis=1, keepdims=True)
        estimates.append(sums[0, 0])
        bounds.append(states.high(sums)[0])
    assert np.mean(np.array(bounds) < exact) <= 0.01
    assert np.mean(estimates) == approx(exact, abs=4 * math.sqrt(exact * states.heaviest / 300))
    assert np.mean(bounds) < exact + 5 * math.sqrt(exact * states.heaviest) + 10 * states.heaviest


def test_leaning_finds_a_rare_loss_with_less_noise():
    probability, spread = np.full(30, 0.03), []
    space = StateSpace(probability)
    for blame in (None, np.where(np.arange(30) < 3, 1.0, 0.0)):
        samples = (space.states(800, str(seed), blame) for seed in range(30))
        found = [sum(s.weight[i] for i, m in enumerate(members_of(s)) if m[:2] == (0, 1)) for s in samples]
        spread.append(np.sqrt(np.mean((np.array(found) - 0.03**2) ** 2)))
    assert spread[1] < spread[0] / 3


def test_the_draws_of_a_seed_never_change():
    """Journals depend on them."""
    states = StateSpace(np.array([0.1, 0.2, 0.3, 0.4, 0.45])).states(6, "market 2026-01-05T00:00:00Z")
    assert members_of(states)[5:] == [(2, 3), (1, 2, 3, 4), (2, 4)]


def test_thousands_of_even_chances_leave_no_state_exact_and_lose_no_probability():
    space = StateSpace(np.full(3000, 0.5))
    space.grow(10)
    states = space.states(20, "seed")
    assert states.weight.sum() == approx(1) and states.members.sizes[-1] == approx(1500, abs=150)
