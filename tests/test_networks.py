import numpy as np
import torch

from daw.study.networks import Convolutional, Products
from daw.training.mlp import MLP, initial_parameters


def size(network):
    return sum(values.numel() for values in network.parameters())


def test_both_are_smaller_than_the_papers_network():
    theirs = size(MLP(initial_parameters([192, *[128] * 6, 64], 0)))
    assert size(Convolutional(np.zeros(64), np.ones(64))) < size(Products()) < theirs


def test_the_seed_alone_sets_the_start():
    for make in (Products, lambda seed: Convolutional(np.zeros(8), np.ones(8), seed=seed)):
        first, again, other = (make(seed=seed).parameters() for seed in (0, 0, 1))
        for a, b, c in zip(first, again, other, strict=True):
            assert torch.equal(a, b)
            assert not torch.equal(a, c)


def test_one_block_of_products_is_quadratic():
    line = torch.arange(4.0)[:, None] * torch.linspace(-1, 1, 64).double()
    values = Products(hidden=[80]).double()(line).detach()
    assert values.diff(n=3, dim=0).abs().max() < 1e-6 * values.diff(n=2, dim=0).abs().max()


def test_a_shifted_field_has_the_shifted_change_however_it_was_standardised():
    generator = np.random.default_rng(0)
    mean, scale, field = generator.normal(size=16), 1 + generator.random(16), generator.random(16)
    fields = np.array([field, np.roll(field, 5)])
    states = torch.tensor((fields - mean) / scale, dtype=torch.float32)
    change = Convolutional(mean, scale)(states).detach().numpy() * scale
    np.testing.assert_allclose(np.roll(change[0], 5), change[1], atol=1e-6)
    assert change.std() > 1e-4
