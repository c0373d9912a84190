"""The constants of the coupling, its direction and the delays. Frequencies are cycles per frame.

"Tuned" marks a value that was chosen on simulations and has no derivation. A test in brackets is
in tests/core/coupling/test_safeguards.py, and shows what goes wrong without its constant. "No
scenario" means that no small one is known to fail without it. A change here calls for
pipelines/validation/calibration_coupling.py and calibration_direction.py.

Constants that are compiled into a loop are at the top of partial.py and skew.py.
"""

# The spectrum

# A shorter run has no frequency left once its line is removed
# (test_a_run_of_one_frame_is_left_out).
MIN_FRAMES = 4
# The sd of the smoothing kernel: a tenth of BOLD's band at a short TR. Tuned
# (test_a_rough_spectrum_wastes_frames).
SMOOTHING = 0.008
# The kernel is widened until it averages this many periodogram values, which gives an error of
# about 1 / sqrt(40), or 15% (test_a_few_short_series_are_smoothed_more).
MIN_AVERAGED = 40
KERNEL_SPAN = 5  # a kernel of sd w covers the share sqrt(2 pi) w / 0.5, or 5 w, of all frequencies
FREQUENCY_BINS = 256  # in which smoothing is done: four to the kernel's sd
# The floor's level is that of the top tenth of the frequencies. Tuned; no scenario.
FLOOR_FROM = 0.45
# With less of the variance above the floor, the spectrum is flat. Tuned
# (test_white_noise_has_no_floor).
MIN_ABOVE_FLOOR = 0.1
# The floor is taken to be at least the pass band's power over this. Further down a filter's slope
# there is only what leaks from ends and gaps. Tuned (test_a_filter_s_stop_band_is_not_whitened).
MAX_GAIN = 10
MIN_WEIGHT = 1e-3  # of the largest; smaller weights are dropped, which only saves time

# Gaps and ends. For the steps themselves, see test_gaps_are_no_noise, test_filling_gaps_hides_noise
# and test_the_ends_of_short_runs_are_no_noise.

# At each end of a filtered run, up to this share of its frames is dropped if their power is over
# so many times the median. Both are tuned (test_a_filter_rings_at_the_ends).
MAX_TRANSIENT = 0.1
TRANSIENT_POWER = 1.5
# The order of the autoregression: a response's rise and fall at a TR of 0.7 s. Tuned; no scenario.
FILL_ORDER = 12
# The usual bound on a sample autocovariance's lag (test_a_run_shorter_than_the_autoregression).
FRAMES_PER_LAG = 4
FILL_STEPS = 3  # from straight lines, the spectrum has settled by then. Tuned; no scenario.
# White noise, as a share of variance, that keeps a filtered series' Yule-Walker equations well
# conditioned. Tuned; no scenario.
FILL_NUGGET = 1e-3
# This many series of white noise, smoothed over this width, give the effect of filling to about 1%.
NOISE_PROBES = 64
GAIN_SMOOTHING = 2 * SMOOTHING

# Delays

# Thresholds on a pair's chi-square, n r^2, in units of log p. The largest of m null ones is about
# 2 log m. A clear pair beats all p^2 pairs, and a likely pair beats the p of one region. The one
# for coherence, which has two degrees of freedom, is tuned. Too high a threshold fails
# test_a_late_region_does_not_couple_its_neighbours, and none test_unrelated_regions_get_no_delays.
CLEAR_PAIR = 4
COHERENT_PAIR = 3
LIKELY_PAIR = 2
# The prior sd of a region's phase, in radians: that of a delay of 0.5 s at 0.1 Hz
# (test_weakly_coupled_regions_need_the_prior).
PRIOR_PHASE = 0.3
DELAY_ROUNDS = 2  # of choosing the coherent pairs and fitting them. Tuned; no scenario.
# Newton's method takes at most so many steps, and stops at one this small, in radians. Tuned.
DELAY_STEPS = 8
PHASE_TOLERANCE = 0.02
MAX_PHASE_STEP = 0.5  # radians, within which a sine is a line to 4%. No scenario.
# The least slope of a lead on phase, over the correlation: as if all that the pair shares lay at
# half the typical frequency. Tuned (test_a_very_late_region).
MIN_SLOPE = 0.25
# The least 1 - r^2 that is divided by, here and in the skew statistic. With the noise removed, r
# can pass 1. Tuned (test_a_latent_correlation_above_one).
MIN_UNEXPLAINED = 0.2
PHASE_RIDGE = 1e-6  # in place of a prior; only differences of phases are determined
DELAY_GRID = 65  # points; over a range of 3 radians each way, interpolation errs by about 0.1%

# Conditioning sets

# The threshold of selection rises as far as a predictor that explains this share of variance would
# still pass. Tuned; no scenario fails with the threshold fixed at either of its ends.
DETECTABLE_SHARE = 0.05
# A pair's two sets then take at most a quarter of the degrees of freedom. Tuned; no scenario.
DOF_PER_REGRESSOR = 8
MAX_CONDITIONING = 25  # more is not a sparse network. It bounds time and memory; no scenario.

# Measurement noise

# Removing noise leaves this share of the variance of any combination of regions, which a partial
# correlation divides by. Tuned (test_regions_that_are_nearly_all_noise, and in a group
# test_regions_that_are_nearly_one_keep_some_noise).
KEPT_SIGNAL = 0.2
# No noise is removed unless the residual signal is this many standard errors above zero, and so is
# known to 20%. Tuned (test_noise_stays_in_a_short_run).
CLEAR_SIGNAL = 5.0
MIN_REMOVED = 0.5  # with less of the noise removed, the result says that it could not be
# Of a region's variance, when two scans are compared. Its floor can lie above all of it. Tuned
# (test_a_floor_above_a_region_s_variance).
MAX_NOISE_SHARE = 0.9
# In a surrogate, a region's variance is at least this times its largest covariance. Tuned; no
# scenario.
MIN_VARIANCE_OF_SHARED = 0.5

# Standard errors. For the two factors on the degrees of freedom, see test_bursts_in_all_regions and
# test_known_regressors.

# Regressors that cost nothing beside two for each cycle of drift: the mean, and the half that
# `cycles_removed` takes off the count of drift terms.
UNCOUNTED_REGRESSORS = 1.5
NULL_RANGE = 2.0  # sd around the centre, which hold 95% of the null statistics and few others
NULL_STEPS = 30  # of the fixed-point iteration, which needs far fewer as a rule
# Standard errors within which the empirical null is the theoretical one
# (test_few_pairs_keep_the_theoretical_null).
NULL_EVIDENCE = 2
# The largest shift of the null. Tuned; with no shift, see test_a_global_signal_shifts_the_null.
MAX_NULL_MEAN = 1
# As if over half of the degrees of freedom were lost; a wider centre is not null. Tuned. With no
# widening, see test_unknown_regressors; no scenario fails without the limit.
MAX_WIDENING = 1.5
MAX_NULL_SD = 2 * MAX_WIDENING  # while iterating, so that shrinkage can still leave MAX_WIDENING
FEW_DOF = 25  # for a warning: calibration was measured down to about here

# The lead beyond delays

# A principal component with this share of all variance is halved, and smaller ones less. Tuned
# (test_a_widespread_signal_hides_leads).
WIDESPREAD = 1 / 3
# The share of a lead that the delays leave is 1 / m in a ring of m, if its pairs are independent.
# Under the first value, a pair's residual is more its neighbours' lead than its own. With the
# median pair under the second, which is tuned, no lead is used
# (test_one_edge_in_a_ring_makes_every_pair_lead).
MIN_UNABSORBED = 0.5
TREE_UNABSORBED = 0.4

# Skew

# Effective degrees of freedom in a block. Its neighbours then hide about 2% of the spread
# (test_frames_are_not_independent).
DOF_PER_BLOCK = 10
MIN_BLOCKS = 8  # fewer give no variance to speak of. Tuned (test_a_short_run_still_has_blocks).
# Third moments are divided by its power 1.5, so they grow fourfold at most. Tuned
# (test_the_skew_of_noise_is_not_magnified). For the division, see test_the_noisier_of_two_regions.
MIN_RELIABILITY = 0.4
# The scale, in sd, of the tanh that bounds values in the assumption checks. Tuned
# (test_large_bursts_do_not_fail_the_check).
SOFT_LIMIT = 2.0
# Summed growth counts as negative beyond this share of the two directions' difference. Positive
# skew gives a share of +1, and negative skew -1. Tuned; no scenario.
NEGATIVE_GROWTH = 0.5

# Direction

# The z at which a source of evidence, or an assumption check, is significant: about 5%, two-sided
# (test_negative_skew_reverses_arrows, test_varying_strength_reverses_arrows).
CLEAR_Z = 2.0
# A source is weighted as if this many more pairs had shown it with E[z] = 1. Tuned
# (test_a_lone_pair_has_no_others_to_weigh_by, test_gaussian_series_give_skew_no_weight).
PRIOR_PAIRS = 3
SCREENING_FDR = 0.05  # picks the pairs for those checks and weights, whatever level is asked later

TR_RANGE = 0.02, 30  # seconds; a TR outside it was given in other units

# Guards against dividing by zero. Series have unit variance, so none affects ordinary data.

TINY = 1e-300  # added to a divisor
TINY_VARIANCE = 1e-30  # added where products of several are taken, which must not underflow
TINY_SCALE = 1e-9  # the least sd, range or ridge
ROUNDING = 1e-12  # the least value of a difference that only rounding can make negative
