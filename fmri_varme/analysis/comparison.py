"""`compare`: the test of two subjects' or conditions' difference."""

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from fmri_varme.analysis import answers as words
from fmri_varme.analysis.agreement import common_regions, differences
from fmri_varme.analysis.comparison_result import SCOPE as SCOPE
from fmri_varme.analysis.comparison_result import Comparison as Comparison
from fmri_varme.analysis.delays import delay_difference
from fmri_varme.analysis.distance import compared_distance, recorded
from fmri_varme.analysis.edits import edit_notices, edits_of
from fmri_varme.analysis.methods import REGISTRY, Method, compared
from fmri_varme.analysis.protocol import versions
from fmri_varme.analysis.scan import Findings
from fmri_varme.analysis.subject.reference.applying import ranked_difference, with_reference
from fmri_varme.analysis.subject.reference.reference import Reference, as_reference
from fmri_varme.analysis.subject.result import (
    ConnectivityResult,
    as_result,
    scan_of,
    with_delays,
    with_methods,
    without_neighbours,
)
from fmri_varme.analysis.task.difference import compare_contrasts
from fmri_varme.analysis.task.result import TaskContrast, as_contrast
from fmri_varme.core.stats.edges import EdgeTest
from fmri_varme.errors import DataWarning, InputError, Notice, reworded
from fmri_varme.imaging.copies import alike_in_words, alike_scans, signatures


def compare(
    result: ConnectivityResult | TaskContrast | str | Path,
    other: ConnectivityResult | TaskContrast | str | Path,
    *,
    fdr: float | None = None,
    labels: tuple[str, str] | None = None,
    method: str | None = None,
    reference: Reference | str | Path | None = None,
    min_distance: float | None = None,
) -> Comparison:
    """Compare two independent scans, by every method that they hold.

    The difference is `result` minus `other`. For the coupling and the robust method, both are first
    brought to one level of measurement noise, and for the latter to the same conditioning sets. So
    it is not exactly the difference of their own tables.

    Parameters
    ----------
    result, other : ConnectivityResult, TaskContrast, or the folder of one
        The first scan and the second, on one atlas. Of two task contrasts, the test is of the
        first's difference between conditions minus the second's.
    fdr : float, optional
        The level for the difference and for each side's own edges. By default the first side's.
    labels : (str, str), optional
        Their names in tables and figures. By default their own.
    method : {"robust", "coupling", "correlation"}, optional
        The one method whose estimates are subtracted. By default every one that both scans hold,
        with the robust estimates for either lagged test. A scan that lacks the estimates gets them
        from its series.
    reference : Reference, str or Path, optional
        Other people's results. The comparison's `percentiles` then rank the difference among pairs
        of those people, and each side's own coupling is tested as `analyze` would with it.
    min_distance : float, optional
        Test only regions that are at least this many mm apart, in the difference and on each side.
        By default the larger of the two results' own.

    Returns
    -------
    Comparison
        With `edges` for the robust method, and `pairs` for the coupling.

    Examples
    --------
    >>> import fmri_varme as fv
    >>> scans = [fv.simulate_bold("planted", 400, n_regions=10, seed=n).series for n in (0, 1)]
    >>> first, second = (fv.analyze(scan, method="coupling") for scan in scans)  # synthetic
    >>> comparison = fv.compare(first, second, labels=("rest", "task"))
    >>> len(comparison.pairs())
    45
    """
    only = compared(method, "A difference")
    if (first := as_contrast(result)) and (second := as_contrast(other)):
        if reference is not None:
            raise InputError(
                "A reference is of whole scans, and not of task contrasts. Leave it out."
            )
        names = _labels([first, second], labels)
        return compare_contrasts(first, second, names, only, fdr, min_distance)
    sides = [as_result(result), as_result(other)]
    names = _labels(sides, labels)
    methods = [only] if only else _held(sides)
    regions, notices = common_regions([side.regions for side in sides], names)
    notices += differences({n: side.record.inputs for n, side in zip(names, sides, strict=True)})
    notices += _one_acquisition(sides, names)
    edits = list(zip(names, map(edits_of, sides, (result, other)), strict=True))
    level = sides[0].fdr if fdr is None else fdr
    if fdr is None and sides[1].fdr != level:
        text = f"The results have different FDR levels; both are shown at {level:g}."
        notices.append(Notice("levels_differ", text, levels=[side.fdr for side in sides]))
    sides = [side.with_fdr(level) for side in sides]
    distance = compared_distance(min_distance, [side.min_distance for side in sides])
    for number, side in enumerate(sides):
        if side.min_distance < distance:  # a reference's weights were made for more pairs
            sides[number] = without_neighbours(with_reference(side, None), distance)
    ranks = {}
    if reference is not None:
        cohort = as_reference(reference)
        sides = [with_reference(side, cohort) for side in sides]
        ranks["reference"] = ranked_difference(sides, cohort)

    findings: dict[str, Findings] = {}
    side_tests: dict[str, tuple[EdgeTest, EdgeTest]] = {}
    for one in methods:
        try:
            if not one.lagged or not _shared_tests(sides, one):
                sides = [with_methods(with_delays(side), [one]) for side in sides]
            shared = _shared_tests(sides, one)
            step = one.difference(list(map(scan_of, sides, names)), regions)
        except InputError as error:
            if not findings:
                raise
            notices.append(words.not_tested(one.name, error))
            continue
        findings[one.name] = step.findings
        side_tests |= shared
        notices += step.notices
    regions = delay_difference([with_delays(side).regions for side in sides], regions, level)
    # A lagged difference is fitted again from the series.
    uses = {name: f"the {name} test" for name in findings if not REGISTRY[name].lagged}
    notices += edit_notices(edits, uses)

    for text in notices:
        warnings.warn(text, DataWarning, stacklevel=2)
    for name, side in zip(names, sides, strict=True):
        notices += [reworded(text, f"{name}: {text}", scan=name) for text in side.warnings]
    details = {
        "settings": {"fdr": level, "lags": sides[0].lags, **recorded(distance)},
        "versions": versions(),
        "sides": [side.summary() for side in sides],
        **ranks,
    }
    default = findings.pop(methods[0].name)
    return Comparison(
        regions, names, default.test, side_tests, default.pooled, details, tuple(notices), findings
    )


def _one_acquisition(sides: Sequence[ConnectivityResult], names: Sequence[str]) -> list[Notice]:
    """A warning if the two scans share their frames, and so are not independent."""
    alike = alike_scans([signatures(side.runs) for side in sides])
    if not alike:
        return []
    evidence, sets = alike_in_words(alike, names)
    text = (
        f"These seem to be the same acquisition: {evidence}. The test is of independent scans, so "
        "its p-values do not hold, and a difference shows only how the scan was processed. Check "
        "the files that the two results were made from."
    )
    return [Notice("scans_alike", text, scans=sets)]


def _held(sides: Sequence[ConnectivityResult]) -> list[Method]:
    """The methods that both scans hold, with tests of edges first.

    Scans that share no test of edges are compared by each test of pairs that either holds.
    """
    first, second = ({REGISTRY[name].compared_by for name in side.findings} for side in sides)
    methods = [method for name, method in REGISTRY.items() if name in first & second]
    if not any(method.directed for method in methods):
        methods = [m for name, m in REGISTRY.items() if name in first | second and not m.directed]
    return sorted(methods, key=lambda method: not method.directed)


def _shared_tests(
    sides: Sequence[ConnectivityResult], method: Method
) -> dict[str, tuple[EdgeTest, EdgeTest]]:
    """The scans' own tests that `method` compares, on the entries that both tested."""
    tests = {}
    for name in sides[0].findings:
        if name in sides[1].findings and REGISTRY[name].compared_by == method.name:
            first, second = (side.findings[name].test.joint for side in sides)
            shared = first.tested & second.tested
            tests[name] = first.restricted(shared), second.restricted(shared)
    return tests


def _labels(sides: Sequence[ConnectivityResult | TaskContrast], given: Any) -> tuple[str, str]:
    if given is not None and (isinstance(given, str) or len(given) != 2):
        raise InputError(f"labels is {given!r}. Give two names.")
    first, second = map(str, given or [side.label for side in sides])
    return (first, second) if first != second else (f"{first} 1", f"{second} 2")
