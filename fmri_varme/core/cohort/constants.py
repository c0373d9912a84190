"""Every constant of a group's second pass. Variances are shares of a region's own.

"Tuned" marks a value that was chosen on simulations and has no derivation. The tests named are in
tests/core/cohort/test_safeguards.py, and each shows what goes wrong without its constant. A change
here calls for pipelines/validation/calibration_groups.py and calibration_group_coupling.py.
"""

import numpy as np

IN_MEMORY = 100_000_000  # bytes of moments; more go to a temporary file
TINY_VARIANCE = 1e-12  # far below any sampling variance; keeps identical scans from dividing by 0

# Conditioning sets

# Of selecting and linearising again. Tuned: a fourth changes next to nothing. After only one, the
# sets still hold sources that were selected for the linearisation's error (test_strong_edges).
ROUNDS = 3
# The most members of a set; more is not a sparse network. With no set, every edge also shows at
# similar sources (test_strong_edges).
MAX_CONDITIONING = 25
CROWDED_SHARE = 0.05  # of regions at that limit, for a warning; a few hubs are no cause for one
# A source joins a set only if the set leaves this share of its signal, which keeps J[C, C] far from
# singular. Tuned; no small scenario is known that fails without it.
MIN_UNIQUE_SIGNAL = 0.03
# The least share of a source's signal by which its score is divided. That caps the inflation of its
# estimate at 10. Tuned (test_near_twins). A block, and a coupled neighbour, need the same share
# (test_two_twins_are_not_conditioned_on_each_other).
MIN_SLOPE = 0.1
# A member stays, and a source counts as its rival, down to this far below the z of entry. That is
# the sd of a z. Tuned; no small scenario is known that fails with 0.
SLACK = 1.0
MAX_RIVALS = 6  # tried for each member, at one fit each. Tuned (test_near_twins).
# A member whose chi-square leads a rival's by this much needs no company: the likelihood ratio is
# exp(10 / 2), or about 25 to 1 against six rivals together.
CLEAR_LEAD = 10.0
LEAKAGE_ALPHA = 0.05  # the family-wise level at which a block's leakage is removed

# Autoregressions

# The prior sd of a scan's first coefficient and of its noise share, about what the design predicts.
# Both are tuned, and wide enough to matter only in a region with little signal
# (test_a_region_that_is_nearly_all_noise).
AUTOREGRESSION_SD = 0.2
NOISE_SD = 0.3
RESIDUAL_VAR = 0.5  # mid-range for BOLD; it only weighs the data against that prior
# Gauss-Newton steps with each of the prior's two centres. Tuned. Without the second centre, a noisy
# region's noise is underestimated (test_a_region_that_is_noisy_in_one_group).
STEPS = 8

# Patterns of bias. Their sizes are a score's bias per unit of the pair's covariance.

# Before any pattern is fitted, only a larger score is taken for an edge. Tuned: without it, a
# filter's bias fills the conditioning sets (test_a_mild_filter_in_many_scans).
USUAL_BIAS = 0.1
# The least prior sd of a target's sizes. Tuned: the default denoising at TR 2 s comes near it
# (test_a_filter_beside_edges).
TARGET_BIAS_SD = 0.2
# The grid for the prior sd of the sources' sizes, from negligible to as large as the covariance, in
# steps of 17% (test_a_filter_in_some_regions_only).
SOURCE_BIAS_SDS = np.geomspace(0.01, 1.0, 30)
# A factor on that sd, as too wide a prior costs a little power and too narrow a one false edges.
# Tuned; no small scenario is known that fails with 1.
SOURCE_BIAS_MARGIN = 2.0
# The slow future spans 1 / (1 - 0.9) = 10 frames: as slow as what filters remove, yet steady in a
# short run. Tuned (test_a_filter_beside_edges).
FUTURE_POLE = 0.9
# The standard errors within which a covariance is left out of the patterns. Tuned: without it, the
# null z have an sd of 0.8 (test_short_scans_of_independent_regions).
CLEAR_PATTERN = 3.0

# For the coupling: a region with a smaller share of signal is not scaled up any further, which
# would swamp the others. Tuned (test_a_region_of_noise_is_not_scaled_up).
MIN_SIGNAL = 0.2
