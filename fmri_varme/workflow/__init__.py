"""Settings, per-subject runs, resuming and executors."""
