"""The files that make a study's output folder a BIDS derivative."""

import json
import os
import re
from pathlib import Path

from fmri_varme._version import __version__
from fmri_varme.analysis.outputs import output_name
from fmri_varme.io.atomic import remove_partials, write_text
from fmri_varme.workflow.config import save_config
from fmri_varme.workflow.locking import locked
from fmri_varme.workflow.provenance import digest

_DESCRIPTION = {
    "Name": "Directed connectivity from fmri_varme",
    "BIDSVersion": "1.10.0",
    "DatasetType": "derivative",
    "GeneratedBy": [{"Name": "fmri_varme", "Version": __version__}],
}
_IGNORED = """\
# BIDS has no place yet for connectivity, or for a folder per analysis.
task-*
/group
"""
_README = """\
Connectivity between brain regions, estimated by fmri_varme.

Each analysis has a folder, sub-<label>/[ses-<label>/]task-<label>/, and each group test has one
under group/. Begin with its report.html. In a relmat.tsv, rows are targets and columns are
sources. code/ holds the settings, and fmri_varme's docs/outputs.md describes every file.
"""


def start(out: Path, level: str, config: str) -> Path:
    """Describe the folder where nothing does yet, and save `config`. Return the path of that."""
    configs = out / output_name("configs")
    texts = {
        "description": json.dumps(_DESCRIPTION, indent=1) + "\n",
        "ignored": _IGNORED,
        "dataset_readme": _README,
    }
    if any(out.glob("README*")):  # BIDS allows only one
        del texts["dataset_readme"]
    with locked(configs):
        for folder in (out, configs):
            remove_partials(folder)
        for kind, text in texts.items():
            if not os.path.lexists(path := out / output_name(kind)):
                write_text(path, text)
        # Named by content, so that jobs which share the folder never replace each other's.
        return save_config(configs / output_name("config", f"{level}-{digest(config)[:8]}"), config)


def declare_subject(result: Path, prefix: str | None) -> None:
    """Give the subject of a study's result its list of scans, which is empty.

    Version 1 of the BIDS validator refuses a data set whose subjects have only ignored files.
    """
    subject = next((f for f in result.parents[:2] if f"{prefix}".startswith(f"{f.name}_")), None)
    if subject is None or not re.fullmatch("sub-[A-Za-z0-9]+", subject.name):
        return
    if not os.path.lexists(path := subject / output_name("scans", subject.name)):
        with locked(subject):
            remove_partials(subject)
            write_text(path, "filename\n")
