"""Each derived update against finite differences, and its cost where theory says that it falls."""

import numpy as np
import pytest

from rtsep.methods import ntf, regnmf, simm, spnmf
from rtsep.methods.updates import Nmf, descend, plain


def arrays(**shapes):
    rng = np.random.default_rng(0)
    return {name: rng.uniform(0.2, 1, shape) for name, shape in shapes.items()}


def nmf_model(beta):
    return Nmf(**arrays(v=(9, 7), w=(9, 3), h=(3, 7)), beta=beta), plain("hw")


def spnmf_model(beta):
    model = spnmf.Model(**arrays(v=(9, 7), w_h=(9, 3), w_p=(9, 2), h_p=(2, 7)), beta=beta)
    return model, {"h_p": 1, "w_p": 1, "w_h": 0.5}


def regnmf_model(beta, weight):
    factors = arrays(w_h=(9, 3), h_h=(3, 7), w_p=(9, 2), h_p=(2, 7))
    return regnmf.Model(
        **arrays(v=(9, 7)), **factors, beta=beta, tsm=weight, ssp=2 * weight
    ), plain(factors)


def ntf_model(a):
    factors = arrays(g=(2, 2), f=(9, 2), w=(2, 4), s=(6, 7), m=(2, 3), b=(9, 3), c=(3, 7))
    return ntf.Model(
        **arrays(x=(2, 9, 7), h=(9, 2, 3, 4), rate_of_b=(9, 3)), **factors, a=a
    ), plain(factors)


def simm_model(weight):
    factors = arrays(
        h_f=(5, 7), h_gamma=(4, 2), h_phi=(2, 7), w_m=(9, 3), h_m=(3, 7), w_d=(9, 2), h_d=(3, 7)
    )
    fixed = arrays(v=(9, 7), w_f=(9, 5), w_gamma=(9, 4), w_t=(9, 1))
    return simm.Model(**fixed, **factors, alphas=[weight, 2 * weight, 3 * weight]), plain(factors)


# Penalties that are divided by their factor's own size have no proof of descent.
MUST_FALL = [
    *((make, beta) for make in (nmf_model, spnmf_model) for beta in (0, 1, 2)),
    *((regnmf_model, beta, 0) for beta in (0, 1, 2)),
    (ntf_model, 0),
    (ntf_model, 100),
    (simm_model, 0),
]
PENALISED = [*((regnmf_model, beta, 0.3) for beta in (0, 1, 2)), (simm_model, 0.3)]


def named(case):
    return f"{case[0].__name__}{case[1:]}"


@pytest.mark.parametrize("case", MUST_FALL + PENALISED, ids=named)
def test_each_gradient_is_the_costs_own(case):
    model, factors = case[0](*case[1:])
    for name in factors:
        start, (down, up) = getattr(model, name), model.gradient(name)
        assert (down >= 0).all() and (up >= 0).all()
        slopes = np.empty_like(start)
        for index in np.ndindex(start.shape):
            costs = []
            for step in (1e-6, -1e-6):
                moved = start.copy()
                moved[index] += step
                setattr(model, name, moved)
                costs.append(model.cost())
            slopes[index] = (costs[0] - costs[1]) / 2e-6
        setattr(model, name, start)
        assert np.allclose(up - down, slopes, rtol=1e-5, atol=1e-5), name


@pytest.mark.parametrize("case", MUST_FALL, ids=named)
def test_no_update_raises_the_cost(case):
    model, exponents = case[0](*case[1:])
    costs = [model.cost()]
    for name in [*exponents] * 40:
        descend(model, {name: exponents[name]}, 1, lambda _: None)
        costs.append(model.cost())
    assert np.diff(costs).max() < 1e-9 and costs[-1] < costs[0] - 1
