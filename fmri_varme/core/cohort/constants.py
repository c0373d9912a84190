"""Every constant of the second pass, with its reason. Variances are shares of a region's own.

A change here calls for pipelines/calibration_groups.py and calibration_group_coupling.py.
"""

IN_MEMORY = 100_000_000  # bytes of moments; more go to a temporary file

# Controls
ROUNDS = 3  # of choosing them and fitting again; a fourth changes next to nothing
MAX_CONDITIONING = 25  # more is not a sparse network
CROWDED_SHARE = 0.05  # of regions at that limit; a few hubs are no cause for a warning
MIN_OWN = 0.03  # of a source's signal; with less left beside the controls, it cannot join them
MIN_SLOPE = 0.1  # with less left, its estimate is scaled down. Its test stays as it is.
SLACK = 1.0  # standard errors under the threshold at which a control stays, or a source is a rival
MAX_RIVALS = 6  # tried for each control; each costs a fit
CLEAR_LEAD = 10.0  # in chi-square, of a control over a rival: odds of about 20 to 1 over all six
EVIDENT_BLOCK = 0.05  # the family-wise level at which a module pair is held fixed

# A scan's self-coupling and noise are taken to lie about this far from what the design predicts.
# That matters only in a region that is nearly all noise.
SELF_SPREAD, NOISE_SPREAD = 0.2, 0.3
RESIDUAL_VAR = 0.5  # mid-range for BOLD; it only weighs the data against those spreads
STEPS = 8  # of the fit, for all regions together and then for each

# Patterns: what filters, delays and short runs add to a score, per unit of the pair's covariance
USUAL_BIAS = 0.1  # a score beyond this is taken for an edge before any pattern is fitted
TARGET_SPREAD = 0.2  # of a target's part, at least; the default denoising at TR 2 s comes near it
SOURCE_SPREADS = 0.01, 1.0  # between which that of the sources' parts is estimated
# On that estimate. Too wide a spread costs a little power, and too narrow a one the level.
SPREAD_MARGIN = 2.0
FUTURE_POLE = 0.9  # about ten frames: as slow as what filters remove, yet steady in a short run
CLEAR_PATTERN = 3.0  # standard errors within which a covariance is taken for chance

MIN_SIGNAL = 0.2  # a region with less is not scaled up any further, which would swamp the others
