"""Arrays in, arrays out: smoother, Dantzig selector, estimators, tests and simulation."""
