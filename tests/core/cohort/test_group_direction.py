"""A group's direction statistics, against planted moments and a planted edge."""

import numpy as np
import pytest
from scipy import stats

import fmri_varme as fv
from fmri_varme.core.cohort.arrows import direction_moments, fit_group_direction
from fmri_varme.core.cohort.store import Moments
from fmri_varme.core.coupling.delays import Timing
from fmri_varme.core.stats.pairs import CLUES
from fmri_varme.core.threads import SERIAL

COUPLED = ~np.eye(3, dtype=bool)
UPPER = np.triu_indices(3, 1)
FORWARD = np.tri(3, k=-1) - np.tri(3, k=-1).T  # each region drives the later ones
POSITIVE = np.ones((3, 3))


def mean_z(values):
    return stats.ttest_1samp(values, 0).statistic


def scans(skew=0.0, lead=0.0, growth=0.2, volatility=0.0):
    rng = np.random.default_rng(0)

    def antisymmetric(mean):
        upper = np.triu(rng.normal(size=(3, 3)), 1)
        return mean * FORWARD + upper - upper.T

    return [
        Moments(
            {
                "skew": antisymmetric(skew),
                "lead": antisymmetric(lead),
                "unabsorbed": 0.9 * COUPLED * (number % 3 == 0),  # 0 where it is not known
                "growth": growth * np.tri(3) + rng.normal(0, 0.05, (3, 3)),
                "volatility": rng.normal(volatility, 0.05, (3, 3)),
            }
        )
        for number in range(30)
    ]


def test_each_source_is_the_test_of_its_mean_over_scans():
    given = scans(skew=1, lead=1)
    sign = np.array([[1, 1, -1], [1, 1, 1], [-1, 1, 1]])
    found = fit_group_direction(given, COUPLED, sign, mean_z).direction
    skew, lead = (np.array([scan()[name][UPPER] for scan in given]) for name in ("skew", "lead"))
    np.testing.assert_allclose(found.skew_z[UPPER], mean_z(skew), rtol=1e-5)
    np.testing.assert_allclose(found.lead_z[UPPER], sign[UPPER] * mean_z(lead), rtol=1e-5)
    assert [CLUES[code] for code in found.clue[UPPER]] == ["both", "conflict", "both"]


def test_the_scans_values_average_to_the_group_s_statistic():
    found = fit_group_direction(scans(skew=1, lead=0.5), COUPLED, POSITIVE, mean_z)
    length = np.linalg.norm(found.direction.weights, axis=0)[UPPER]
    z = found.per_scan().mean(axis=0) * np.sqrt(29) / length
    np.testing.assert_allclose(z, found.direction.z[UPPER], rtol=1e-5)


@pytest.mark.parametrize(
    ("planted", "code"),
    [({"growth": -0.2}, "negative_skew"), ({"volatility": 0.3}, "coupling_varies")],
)
def test_a_failed_check_leaves_the_lead_alone(planted, code):
    found = fit_group_direction(
        scans(skew=-2, lead=1, **planted), COUPLED, POSITIVE, mean_z
    ).direction
    assert found.skew_failure.code == code
    assert np.isnan(found.skew_z).all()
    np.testing.assert_allclose(found.z[UPPER], found.lead_z[UPPER])


def test_a_scan_s_skew_is_a_size_that_does_not_grow_with_its_length():
    y = fv.simulate_bold([[0, 0], [0.7, 0]], 16_000, tau=0.1, skew=4, noise_var=0.2, seed=0).series
    whole, *quarters = (
        direction_moments(Timing.of(part), SERIAL)()["skew"][1, 0] for part in (y, *np.split(y, 4))
    )
    assert min(quarters) > 0
    assert np.mean(quarters) == pytest.approx(whole, rel=0.15)
