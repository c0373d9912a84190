"""Our instrumental-variable estimator, for regions that fluctuate together."""
