"""The generator, the elementary functions and the draws, as compiled for one lane and for many."""

import numpy as np
import pytest
from scipy import stats
from support import assert_law, assert_moments

from epispec.jit import Frame, Lanes, WordLanes, Words, kernel
from epispec.numerics import draws
from epispec.numerics.elementary import fast_exp, fast_expm1, fast_log, fast_log1p
from epispec.numerics.streams import next_bits, seeded_streams
from epispec.numerics.variates import Variates


class RawBits(Frame):
    stream: Words
    out: Words
    count: int


@kernel
def raw_bits(job):
    for at in range(job.count):
        job.out[at] = next_bits(job.stream)


class Elementary(Frame):
    count: int
    log: Lanes
    log1p: Lanes
    exp: Lanes
    expm1: Lanes


@kernel
def elementary(job):
    for at in range(job.count):
        job.log[at], job.log1p[at] = fast_log(job.log[at]), fast_log1p(job.log1p[at])
        job.exp[at], job.expm1[at] = fast_exp(job.exp[at]), fast_expm1(job.expm1[at])


class Binomials(Frame):
    stream: WordLanes
    size: Lanes
    chance: Lanes
    out: Lanes
    count: int


@kernel
def draw_in_lanes(job):
    for at in range(job.count):
        job.out[at] = draws.binomial(job.stream, job.size[0], job.chance[0])


def test_the_generator_is_xoshiro256_plus_plus():
    job = RawBits(stream=np.array([1, 2, 3, 4], np.uint64), out=np.zeros(6, np.uint64), count=6)
    raw_bits(job)
    published = [41943041, 58720359, 3588806011781223, 3591011842654386, 9228616714210784205, 9973669472204895162]
    assert job.out.tolist() == published


def test_streams_are_uniform_and_independent_of_their_neighbours():
    numbers = Variates(seeded_streams(0, 0, 50_000)).uniform((50_000, 4))
    other_seed = Variates(seeded_streams(1, 0, 50_000)).uniform((50_000, 4))
    assert stats.kstest(numbers.ravel(), "uniform").pvalue > 1e-3
    for a, b in [(numbers[1:, 0], numbers[:-1, 0]), (numbers[:, 0], numbers[:, 1]), (numbers[:, 0], other_seed[:, 0])]:
        assert_law(10 * (10 * a).astype(int) + (10 * b).astype(int), np.full(100, 0.01))
    assert np.array_equal(seeded_streams(0, 7, 2), seeded_streams(0, 0, 9)[7:])


def test_the_logarithm_and_the_exponential_are_good_to_the_last_bits():
    random = np.random.default_rng(0)
    small = random.choice([-1, 1], 80_000) * 10 ** random.uniform(-18, -0.01, 80_000)
    positive = np.concatenate([10 ** random.uniform(-300, 300, 80_000), random.random(80_000), 1 + small])
    powers = np.concatenate([random.uniform(-690, 690, 160_000), small])
    given = {"log": positive, "log1p": np.tile(small, 3), "exp": powers, "expm1": powers}
    job = Elementary(count=30_000, **{name: values.reshape(-1, 8).copy() for name, values in given.items()})
    elementary(job)
    for name, values in given.items():
        np.testing.assert_allclose(getattr(job, name).ravel(), getattr(np, name)(values), rtol=1e-15)


BINOMIALS = [
    (1, 0.3),
    (7, 0.9),
    (59, 0.5),
    (61, 0.5),
    (1000, 0.029),
    (1000, 0.97),
    (5000, 0.4),
    (8e9, 1e-9),
    (8e9, 1e-7),
]


@pytest.mark.parametrize(("size", "chance"), BINOMIALS)
def test_binomial_draws_are_exact(size, chance):
    shape = (1, 400_000)
    drawn = Variates(seeded_streams(1, 0, 1)).binomial(np.full(shape, size), np.full(shape, chance))[0]
    assert_law(drawn, stats.binom.pmf(np.arange(min(size, 3000) + 1), size, chance))


def test_a_lane_draws_what_a_lone_run_would():
    size, chance = np.array([*BINOMIALS[1:7], (0, 0.5), (9, 1)]).T.copy()
    stream = seeded_streams(2, 0, 8).T.copy()
    job = Binomials(stream=stream, size=size[None], chance=chance[None], out=np.zeros((500, 8)), count=500)
    draw_in_lanes(job)
    alone = Variates(seeded_streams(2, 0, 8)).binomial(np.tile(size, (500, 1)).T, np.tile(chance, (500, 1)).T)
    assert np.array_equal(job.out.T, alone) and alone[6:, 0].tolist() == [0, 9]


@pytest.mark.parametrize("mean", [0.01, 3, 29.9, 30, 2000])
def test_poisson_draws_are_exact(mean):
    drawn = Variates(seeded_streams(3, 0, 1)).poisson(np.full((1, 400_000), mean))[0]
    assert_law(drawn, stats.poisson.pmf(np.arange(3000), mean))


def test_draws_with_huge_means_and_normal_draws():
    streams, shape = seeded_streams(4, 0, 1), (1, 200_000)
    assert_moments(Variates(streams).poisson(np.full(shape, 1e12))[0], 1e12, 1e12)
    assert_moments(Variates(streams).binomial(np.full(shape, 8e9), np.full(shape, 0.25))[0], 2e9, 1.5e9)
    assert stats.kstest(Variates(streams).normal(shape)[0], "norm").pvalue > 1e-3
