"""``reference``: a cohort's results, to one small file."""

from pathlib import Path

from fmri_varme.analysis.subject.reference.reference import Reference
from fmri_varme.errors import InputError
from fmri_varme.workflow.console import Console


def main(console: Console, command: str, *, results: list[Path], output: Path) -> int:
    """Summarise the results, and save the reference."""
    if output.is_dir():
        raise InputError(f"{output} is a folder. Give the name of a file, such as cohort.npz.")
    with console.working() as tell:
        tell(f"Reading {len(results)} results")
        reference = Reference.from_results(results)
    reference.save(output)
    console.say(f"{output}: a reference of {reference.n_subjects} subjects.")
    console.say(f"To read another subject beside it, give fit, run or compare --reference {output}")
    return 0
