"""Our estimator of same-frame coupling. docs/coupling.md derives it."""
