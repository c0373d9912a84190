"""How scans' delays depart from the group's, against planted delays."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fmri_varme as fv
from fmri_varme.core.cohort.delays import delay_departures, phase_moments
from fmri_varme.core.cohort.store import Moments
from fmri_varme.core.coupling.delays import Timing

OMEGA = 0.5
# Four correlated regions, and one on its own.
CORRELATION = np.pad(0.5 * (1 - np.eye(4)), (0, 1))


def scan(delays, reliability=1.0):
    """The moments of a scan without sampling error."""
    slope = OMEGA * CORRELATION * np.sqrt(np.outer(reliability, reliability))
    overall = {"omega": np.array(OMEGA), "dof": np.array(1e4)}
    lead = -slope * np.subtract.outer(delays, delays)
    return Moments({"lead": lead, "slope": slope}, overall=overall)


@settings(max_examples=20)
@given(st.integers(0, 1000))
def test_departures_are_the_delays_centred_both_ways(seed):
    delays = np.random.default_rng(seed).normal(size=(6, 5))
    found = delay_departures([scan(own) for own in delays])
    expected = delays[:, :4] - delays[:, :4].mean(axis=0)
    expected -= expected.mean(axis=1, keepdims=True)
    np.testing.assert_allclose(found[:, :4], expected, atol=1e-3)
    assert np.isnan(found[:, 4]).all()


def test_noise_in_a_late_region_is_no_departure():
    delays = np.array([0, 0, 0, 1.5, 0])
    scans = [scan(delays, [1, 1, 1, reliability, 1]) for reliability in (1, 1, 0.3, 0.3)]
    np.testing.assert_allclose(delay_departures(scans)[:, :4], 0, atol=1e-9)


@pytest.mark.parametrize("tr", [0.72, 2.0])
def test_a_shift_of_one_frame_is_one_tr(tr):
    options = {"drive": 0.8 + 0.2 * np.eye(4), "delay_spread": 0, "noise_var": 0.1}
    y = fv.simulate_bold("none", 3000, seed=0, **options).series
    late = np.column_stack([y[:, :3], np.roll(y[:, 3], 1)])
    before, after = delay_departures([phase_moments(Timing.of(own), tr) for own in (y, late)])
    np.testing.assert_allclose(after - before, tr * (np.eye(4)[3] - 0.25), atol=0.08 * tr)
