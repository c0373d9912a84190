"""How HCP, BIDS pipelines and plain folders name their files, and finding their runs."""

from fmri_varme.layouts.discovery import find_runs
from fmri_varme.layouts.names import is_hcp_path
from fmri_varme.layouts.runs import Discovery, Run, Skipped

__all__ = ["Discovery", "Run", "Skipped", "find_runs", "is_hcp_path"]
