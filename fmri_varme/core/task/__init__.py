"""Connectivity that changes with a task: the evoked responses, and the contrast of conditions."""
