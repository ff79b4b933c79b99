import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special, stats

from jaxmort.kernels.links import LINKS, inverse_survival_link, survival_link

pytestmark = pytest.mark.usefixtures("x64")
P = np.array([1e-9, 1e-3, 0.1, np.exp(-1), 0.5, 1 - np.exp(-1), 0.9, 0.999, 1 - 1e-6])
ZETAS = [-2.0, -0.31, -3e-3, -1e-9, 0.0, 1e-300, 1e-13, 1e-6, 9e-3, 0.04, 2.19]


def expected(link, zeta):
    return {
        "probit": stats.norm.ppf(P),
        "logit": special.logit(P),
        "cloglog": np.log(-np.log(P)),
        "gevit": special.boxcox(-1 / np.log(P), zeta),
        "gevmin": special.boxcox(-np.log1p(-P), -zeta),
    }[link]


@pytest.mark.parametrize("link", LINKS)
def test_links_match_scipy_at_and_near_zero(link):
    for zeta in ZETAS:
        found = survival_link(np.log(P), link, zeta)
        np.testing.assert_allclose(found, expected(link, zeta), rtol=1e-10, atol=1e-14)


@pytest.mark.parametrize("link", LINKS)
def test_the_inverse_gives_the_probability_back(link):
    for zeta in ZETAS[1:-1]:
        back = inverse_survival_link(expected(link, zeta), link, zeta)
        np.testing.assert_allclose(back, np.log(P), rtol=1e-9)


@pytest.mark.parametrize("zeta", [-0.5, 0.0, 0.5])
def test_inverses_are_extreme_value_distributions_even_beyond_their_support(zeta):
    h = np.array([-50.0, -2.5, -2.0, -1.0, 0.0, 1.0, 2.0, 2.5, 50.0])
    gevit, gevmin = (np.exp(inverse_survival_link(h, link, zeta)) for link in ("gevit", "gevmin"))
    np.testing.assert_allclose(gevit, stats.genextreme.cdf(h, -zeta), atol=1e-14)
    np.testing.assert_allclose(gevmin, stats.genextreme.sf(-h, -zeta), atol=1e-14)


def test_the_derivative_by_zeta_is_right_at_zero():
    slope = jax.grad(lambda zeta: survival_link(jnp.log(0.9), "gevit", zeta))(0.0)
    assert slope == pytest.approx(np.log(-np.log(0.9)) ** 2 / 2, rel=1e-12)


def test_float32_is_refused():
    with pytest.raises(TypeError, match="float64"):
        survival_link(np.float32([-0.1]), "logit")
