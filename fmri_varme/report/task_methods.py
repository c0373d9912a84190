"""What a report's methods say of a task contrast."""

from collections.abc import Collection

from fmri_varme.analysis.methods import COUPLING, ROBUST
from fmri_varme.analysis.records import ContrastRecord
from fmri_varme.display import joined

_MODEL = (
    "Each condition's covariance was then estimated from the whole time axis as a variance "
    "component (Rao, 1971), with the series whitened and weighted toward the haemodynamic band"
)
OF_A_GROUP = (
    "The conditions were those of a task. In each subject, drift and the responses to every "
    "condition were removed by a basis of plausible responses (after Woolrich et al., 2004). "
    f"{_MODEL}. That is an extension of fmri_varme's own."
)


def sentences(task: ContrastRecord, methods: Collection[str]) -> list[str]:
    """From the residual series to the test of one subject's difference."""
    first, second = (joined(list(side)) or "the time without events" for side in task.conditions)
    found = [
        f"The contrast was of {first} minus {second}, in fmri_varme {task.version}. {_MODEL}.",
        "The difference of each pair's correlation was tested on Fisher's z scale, with its "
        f"variance multiplied by {task.inflation:.2f} to match the same contrast at shifted times. "
        "This is an extension of fmri_varme's own.",
    ]
    if COUPLING.name in methods:
        found.append(
            "For direct coupling, the same was done to each region's residual on its selected "
            "neighbours. A pair also had to be coupled in the whole scan, or to differ in its "
            "plain correlation with the same sign."
        )
    if ROBUST.name in methods:
        found.append(
            f"For lagged edges, each side's blocks were shifted by {task.delay:g} s and fitted as "
            "a scan of their own, and the robust estimates were subtracted."
        )
    return found
