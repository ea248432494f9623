import numpy as np
import pytest

from fastevo._core import binary_genes

SHAPES = [(1, 1), (1, 52), (2, 20), (4, 16), (7, 13), (9, 32), (10, 16), (17, 51), (70, 1), (33, 3)]
shapes = pytest.mark.parametrize(("dim", "bits"), SHAPES)


def pack(loci):
    padded = np.pad(loci, ((0, 0), (0, -loci.shape[1] % 64)))
    return np.packbits(padded, axis=1, bitorder="little").view(np.uint64)


def unpack(genes, length):
    loci = np.unpackbits(genes.view(np.uint8), axis=1, bitorder="little").astype(bool)
    assert not loci[:, length:].any()
    return loci[:, :length]


def levels(loci, bits, gray):
    digits = loci.reshape(len(loci), -1, bits)
    if gray:
        digits = np.logical_xor.accumulate(digits[..., ::-1], axis=2)[..., ::-1]
    return digits @ 2.0 ** np.arange(bits)


def random_loci(n, length):
    return np.random.default_rng([n, length]).random((n, length)) < 0.5


@shapes
@pytest.mark.parametrize("gray", [False, True])
def test_decode(dim, bits, gray):
    rng = np.random.default_rng(dim)
    origin, matrix = rng.normal(size=dim), rng.normal(size=(dim, dim)) / 2**bits
    for n in 0, 1, 2, 3, 4, 21:
        loci = random_loci(max(n, 1), dim * bits)
        genes, expected, out = pack(loci)[:n], levels(loci, bits, gray)[:n], np.empty((n, dim))
        binary_genes.decode(genes, bits, gray, np.zeros(dim), np.ones(dim), out)
        np.testing.assert_array_equal(out, expected)
        binary_genes.decode(genes, bits, gray, origin, matrix[0], out)
        np.testing.assert_allclose(out, origin + expected * matrix[0], atol=1e-14)
        binary_genes.decode(genes, bits, gray, origin, matrix, out)
        np.testing.assert_allclose(out, origin + expected @ matrix, atol=1e-13)


@shapes
@pytest.mark.parametrize("gray", [False, True])
@pytest.mark.parametrize("square", [False, True])
def test_encode_finds_the_nearest_level(dim, bits, gray, square):
    rng = np.random.default_rng(dim)
    points, origin = rng.uniform(-0.5, 1.5, (21, dim)), rng.normal(0, 0.1, dim)
    inverse = (np.eye(dim) + square * rng.normal(0, 0.1, (dim, dim))) * 2.0**bits
    genes = pack(random_loci(21, dim * bits))
    binary_genes.encode(
        points, bits, gray, origin, inverse if square else inverse.diagonal().copy(), genes
    )
    expected = np.clip((points - origin) @ inverse, 0, 2**bits - 1)
    found = levels(unpack(genes, dim * bits), bits, gray)
    np.testing.assert_allclose(found, expected, rtol=0, atol=0.5 + square * 2.0 ** (bits - 49))


def test_encode_takes_points_that_are_not_finite():
    points, genes = np.array([[np.nan, -np.inf, np.inf]]), np.empty((1, 1), np.uint64)
    binary_genes.encode(points, 8, False, np.zeros(3), np.ones(3), genes)
    assert genes[0, 0] == 0xFF0000


@pytest.mark.parametrize("dim", [1, 3, 8, 11])
@pytest.mark.parametrize("square", [False, True])
def test_probe(make_random, dim, square):
    rng = np.random.default_rng(dim)
    points, steps, parents = rng.normal(size=(5, dim)), rng.random(5), rng.integers(5, size=14)
    axes = rng.normal(size=(dim, dim) if square else dim)
    z = make_random().normal(np.empty((14, dim)))
    expected = points[parents] + steps[parents, None] * (z @ axes if square else z * axes)
    found = binary_genes.probe(make_random(), points, parents, steps, axes, np.empty((14, dim)))
    np.testing.assert_allclose(found, expected, atol=1e-13)


def given_by_mate(random, dim, bits, one_point, rates=(1.0, 1.0)):
    """Which loci each of 2,000 children has from its mate. The parents alternate."""
    own = random_loci(1, dim * bits)
    loci, parents = np.concatenate([own, ~own]), np.arange(2000) % 2
    genes = pack(loci)
    out = np.empty((2000, genes.shape[1]), np.uint64)
    binary_genes.cross(random, genes, parents, np.array(rates), dim, bits, one_point, out)
    return unpack(out, dim * bits) != loci[parents]


@shapes
def test_uniform_crossover_gives_whole_variables_independently(make_random, dim, bits):
    given = given_by_mate(make_random(), dim, bits, False).reshape(-1, dim, bits)
    assert (given == given[..., :1]).all()
    coins = 2.0 * given[..., 0] - 1
    np.testing.assert_allclose(coins.mean(axis=0), 0, atol=0.1)
    np.testing.assert_allclose(coins.T @ coins / len(coins), np.eye(dim), atol=0.1)


@pytest.mark.parametrize(("dim", "bits"), [(1, 2), (2, 20), (4, 16), (3, 43)])
def test_one_point_crossover_cuts_once_anywhere(make_random, dim, bits):
    given = given_by_mate(make_random(), dim, bits, True)
    cuts = given[:, 1:] != given[:, :-1]
    assert (cuts.sum(axis=1) == 1).all()
    assert cuts.any(axis=0).all()
    assert given[:, 0].mean() == pytest.approx(0.5, abs=0.05)


def test_each_parent_crosses_at_its_own_rate(make_random):
    crossed = given_by_mate(make_random(), 2, 20, True, rates=(0.0, 0.3)).any(axis=1)
    assert not crossed[::2].any()
    assert crossed[1::2].mean() == pytest.approx(0.3, abs=0.05)


@pytest.mark.parametrize("length", [1, 40, 64, 200])
@pytest.mark.parametrize("rate", [0.0, 1e-300, 0.01, 0.5, 1.0])
def test_mutation_flips_at_its_rate_and_leaves_no_copy(make_random, length, rate):
    loci, parents = random_loci(3, length), np.arange(3000) % 3
    genes = pack(loci)
    children = binary_genes.mutate(
        make_random(), genes, parents, np.full(3, rate), length, genes[parents]
    )
    clones = binary_genes.hypermutate(
        make_random(), genes, parents, rate, length, np.empty_like(children)
    )
    expected = rate + (1 - rate) ** length / length
    for mutants in children, clones:
        flips = unpack(mutants, length) != loci[parents]
        assert flips.any(axis=1).all()
        np.testing.assert_allclose(flips.mean(axis=0), expected, atol=0.04)
        assert flips.mean() == pytest.approx(expected, rel=0.05)


@pytest.mark.parametrize("rates", [(0.05, 0.1), (0.3, 0.6), (0.45, 0.5), (0.3, 0.9)])
def test_unequal_rates_are_each_exact(make_random, rates):
    genes, parents = np.zeros((2, 4), np.uint64), np.arange(2000) % 2
    out = binary_genes.mutate(make_random(), genes, parents, np.array(rates), 200, genes[parents])
    found = unpack(out, 200).reshape(-1, 2, 200).mean(axis=(0, 2))
    np.testing.assert_allclose(found, rates, atol=0.005)


def test_each_child_mutates_at_its_parents_rate(make_random):
    genes, parents = np.zeros((2, 2), np.uint64), np.array([1, 0, 1])
    children = np.array([[0, 0], [5, 0], [1, 0]], np.uint64)
    binary_genes.mutate(make_random(), genes, parents, np.array([0.0, 1.0]), 67, children)
    assert children.tolist() == [[2**64 - 1, 7], [5, 0], [2**64 - 2, 7]]


@pytest.mark.parametrize("length", [1, 40, 64, 65, 600])
@pytest.mark.parametrize("n", [2, 3, 40, 600])
def test_concentration_is_the_mean_agreement_of_pairs(n, length):
    rng = np.random.default_rng(n)
    loci = rng.random((n, length)) < 1.2 * rng.random(length)
    signs = 2.0 * loci - 1
    agreement = (1 + signs @ signs.T / length) / 2
    expected = agreement[np.triu_indices(n, 1)].mean()
    assert binary_genes.concentration(pack(loci), length) == pytest.approx(expected, abs=1e-12)


def test_arguments_are_checked(make_random):
    genes, two, out = np.zeros((3, 1), np.uint64), np.ones(2), np.empty((3, 2))
    for bits in 0, 53:
        with pytest.raises(ValueError, match="1 to 52 bits"):
            binary_genes.decode(genes, bits, True, two, two, out)
    with pytest.raises(ValueError, match="6 elements"):
        binary_genes.decode(genes, 40, True, two, two, out)
    with pytest.raises(ValueError, match="4 elements"):
        binary_genes.encode(out, 20, True, two, np.ones((1, 2)), genes)
    with pytest.raises(IndexError):
        binary_genes.cross(
            make_random(), genes, np.arange(1, 4), np.ones(3), 2, 20, True, genes.copy()
        )
    with pytest.raises(ValueError, match="6 elements"):
        binary_genes.mutate(make_random(), genes, np.arange(3), np.ones(3), 65, genes.copy())
