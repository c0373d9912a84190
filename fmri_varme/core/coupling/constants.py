"""Every constant of the coupling estimator, with its reason. Frequencies are cycles per frame."""

# The spectrum
MIN_FRAMES = 4  # a shorter run has no frequency left once its line is removed
SMOOTHING = 0.008  # a tenth of BOLD's band at a short TR
MIN_AVERAGED = 40  # periodogram values in a smoothed one, which is then known to about 15%
TOP = 0.45  # the floor is measured from here up at least
MIN_COLOUR = 0.1  # with less of the variance above the floor, the spectrum is flat
# No frequency is whitened to more than this factor above the typical one. Further down a filter's
# slope there is only what leaks from the ends of a run and from its gaps.
MAX_GAIN = 10

# Gaps and ends
TRANSIENT = 1.5  # times the usual variance: more at the end of a filtered run is the filter's own
MAX_TRANSIENT = 0.1  # of the run, at each end
BRIDGE_ORDER = 12  # frames of memory: a whole response at a TR of 0.7 s
BRIDGE_STEPS = 3  # from straight lines, the spectrum has settled by then
BRIDGE_NOISE = 1e-3  # of the variance, so that bridging a filtered series magnifies nothing
NOISE_PROBES = 64  # series of white noise, which show what bridging does to it within about 1%

# Regional delays have about this phase at a typical frequency: 0.5 s at 0.1 Hz, in radians.
DELAY_PHASE = 0.3
DELAY_STEPS, SETTLED = 8, 0.02  # Newton's steps, and the turn in radians at which they stop
MAX_TURN = 0.5  # radians a step, within which a sine is nearly a line
MIN_SLOPE = 0.25  # of a correlation: as if what a pair shares lay at half the typical frequency

# Controls
# A control must beat the largest of a region's p chance statistics, or short data would have none.
# Where one that explains this share of variance still would, the bar rises to the extended BIC's.
AFFORDABLE = 0.05
DOF_PER_CONTROL = 8  # a pair has two regions' controls, which then take at most a quarter
MAX_CONTROLS = 25  # more is not a sparse network

# Measurement noise
KEPT_SIGNAL = 0.2  # of any combination of regions; removing more would divide by nearly zero
# Noise is removed as far as the regions' own signal stands above it, in James and Stein's form,
# from this many standard errors. The correction divides by that signal, so it needs it to 20%.
CLEAR_SIGNAL = 5.0
MIN_REMOVED = 0.5  # with less of the noise removed, the result says that it could not be

# The null distribution
BULK = 2.0  # standard deviations within which nearly all statistics are null ones
MAX_WIDENING = 1.5  # as if over half of the freedom were lost; a wider bulk is not null
FEW_DOF = 25  # calibration was measured down to about here

# The lead beyond delays
WIDESPREAD = 1 / 3  # a component with this share of all variance is halved, and smaller ones less
# What the delays leave of a pair's lead; in a ring of five, about 0.3. With less than half, it is
# more its neighbours' lead than its own. With less than TREE in most pairs, it is no clue at all.
MIN_FREE, TREE = 0.5, 0.4

# Skew
BLOCK = 10  # independent frames in a block; its neighbours then hide about 2% of the spread
MIN_BLOCKS = 8  # fewer give no variance to speak of
MIN_RELIABILITY = 0.4  # third moments are scaled up by its power 1.5, here fourfold
SOFT_LIMIT = 2.0  # standard deviations, in the checks, so that no one frame decides them

# Direction
CLEAR = 2.0  # standard errors at which a clue, or a check on it, has spoken
PRIOR_PAIRS = 3  # a clue counts as if this many more pairs had shown it at one standard error
