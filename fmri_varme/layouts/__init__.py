"""Finding the runs in HCP, fMRIPrep and XCP-D trees, by name alone."""

from fmri_varme.layouts.discovery import find_runs
from fmri_varme.layouts.runs import Discovery, Run, Skipped

__all__ = ["Discovery", "Run", "Skipped", "find_runs"]
