"""Every constant of the coupling estimator, with its reason. Frequencies are cycles per frame."""

# The spectrum
MIN_FRAMES = 8  # a shorter run has next to no frequencies once its line is removed
SMOOTHING = 0.008  # a tenth of BOLD's band at a short TR
MIN_AVERAGED = 40  # periodogram values in a smoothed one, which is then known to about 15%
TOP = 0.45  # the floor is measured from here up at least
PLATEAU = 1.2  # and further down, as long as the spectrum stays within this factor of it
MIN_COLOUR = 0.1  # with less of the variance above the floor, the spectrum is flat
# No frequency is whitened to more than this factor above the typical one. Further down a filter's
# slope there is only what leaks from the ends of a run and from its gaps.
MAX_GAIN = 10

# Gaps
BRIDGE_ORDER = 12  # frames of memory: a whole response at a TR of 0.7 s
BRIDGE_STEPS = 3  # from straight lines, the spectrum has settled by then
BRIDGE_NOISE = 1e-3  # of the variance, so that bridging a filtered series magnifies nothing
NOISE_PROBES = 64  # series of white noise, which show what bridging does to it within about 1%

# Regional delays have about this phase at a typical frequency: 0.5 s at 0.1 Hz, in radians.
DELAY_PHASE = 0.3
DELAY_STEPS = 4  # of Gauss-Newton; the phases are small, so it converges at once

# Controls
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
