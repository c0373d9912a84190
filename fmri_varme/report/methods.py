"""A report's methods paragraph and references, from the settings that were really used."""

import re
from collections.abc import Collection, Iterator
from typing import Any

from fmri_varme.analysis.comparison import Comparison
from fmri_varme.analysis.group.result import GroupResult
from fmri_varme.analysis.methods import REGISTRY, Method
from fmri_varme.analysis.methods.base import step_up_sentence
from fmri_varme.analysis.protocol import Result
from fmri_varme.analysis.records import ContrastRecord, ReferenceRecord, SubjectSummary
from fmri_varme.analysis.subject.result import ConnectivityResult
from fmri_varme.analysis.task.result import TaskContrast
from fmri_varme.display import joined
from fmri_varme.layouts.names import is_hcp_path
from fmri_varme.plotting.drawing.style import counted, shortened
from fmri_varme.plotting.figures.delays import has_delays
from fmri_varme.report import cleaning, group_methods, task_methods
from fmri_varme.report.blocks import Block, Text

Reported = Result
Record = dict[str, Any]

# Listed if the paragraph has the key.
_REFERENCES = {
    "Benjamini and Hochberg, 1995": "Benjamini Y, Hochberg Y (1995). Controlling the false "
    "discovery rate: a practical and powerful approach to multiple testing. Journal of the Royal "
    "Statistical Society B 57, 289-300.",
    "Candès and Tao, 2007": "Candès E, Tao T (2007). The Dantzig selector: statistical estimation "
    "when p is much larger than n. Annals of Statistics 35, 2313-2351.",
    "Freedman and Lane, 1983": "Freedman D, Lane D (1983). A nonstochastic interpretation of "
    "reported significance levels. Journal of Business & Economic Statistics 1, 292-298.",
    "Hyvärinen and Smith, 2013": "Hyvärinen A, Smith SM (2013). Pairwise likelihood ratios for "
    "estimation of non-Gaussian structural equation models. Journal of Machine Learning Research "
    "14, 111-152.",
    "Lyu, Kang and Li": "Lyu X, Kang J, Li L (2023). Statistical inference for high-dimensional "
    "vector autoregression with measurement error. Statistica Sinica.",
    "Power et al., 2011": "Power JD, Cohen AL, Nelson SM, et al. (2011). Functional network "
    "organization of the human brain. Neuron 72, 665-678.",
    "Rao, 1971": "Rao CR (1971). Estimation of variance and covariance components: MINQUE theory. "
    "Journal of Multivariate Analysis 1, 257-275.",
    "Woolrich et al., 2004": "Woolrich MW, Behrens TEJ, Smith SM (2004). Constrained linear basis "
    "sets for HRF modelling using variational Bayes. NeuroImage 21, 1748-1761.",
    "Varoquaux et al., 2010": "Varoquaux G, Baronnet F, Kleinschmidt A, Fillard P, Thirion B "
    "(2010). Detection of brain functional-connectivity difference in post-stroke patients using "
    "group-level covariance modeling. MICCAI 2010, 200-208.",
    "Zalesky et al., 2010": "Zalesky A, Fornito A, Bullmore ET (2010). Network-based statistic: "
    "identifying differences in brain networks. NeuroImage 53, 1197-1207.",
}
# The wording is prescribed by the WU-Minn HCP Consortium's Open Access Data Use Terms.
HCP_ACKNOWLEDGMENT = (
    "Data were provided [in part] by the Human Connectome Project, WU-Minn Consortium (Principal "
    "Investigators: David Van Essen and Kamil Ugurbil; 1U54MH091657) funded by the 16 NIH "
    "Institutes and Centers that support the NIH Blueprint for Neuroscience Research; and by the "
    "McDonnell Center for Systems Neuroscience at Washington University."
)
_DELAYS = (
    "One delay per region, relative to the mean region, was fitted to the phase of the "
    "cross-spectrum."
)
_DEMO_PATH = re.compile(r"(^|[/\\])(sub-)?synthetic\d+($|[/\\_])")


def is_synthetic(result: Reported) -> bool:
    """Whether any input is marked as synthetic, or is one of the demo's subjects."""
    subjects = getattr(result, "subjects", {}).get("subject", ())
    return any(map(_marked, [*_records(result.details), *({"source": s} for s in subjects)]))


def is_from_hcp(result: Reported) -> bool:
    """Whether any input that is not synthetic has the path of an HCP file."""
    return not result.details.get("synthetic") and any(
        is_hcp_path(str(record.get("source") or "")) and not _marked(record)
        for record in _records(result.details)
    )


def describe(result: Result) -> list[Block]:
    """The methods, the acknowledgment if one is due, and the references."""
    if isinstance(result, GroupResult):
        paragraphs = [Text(_group(result))]
    elif isinstance(result, TaskContrast):
        control = f"{step_up_sentence(result.test.fdr)}, over each method's own tests."
        paragraphs = [Text(f"{_contrast(result.task, result.findings)} {control}")]
    elif isinstance(result, Comparison):
        paragraphs = [*_each_scan(result), Text(_comparison(result), "Comparison.")]
    else:
        assert isinstance(result, ConnectivityResult)
        paragraphs = [Text(_analysis(result.headlines, result.findings))]
    if reference := ReferenceRecord.of(result.details):
        paragraphs.append(Text(_percentiles(reference, isinstance(result, Comparison))))
    cited = " ".join(paragraph.text for paragraph in paragraphs)
    if is_from_hcp(result):
        lead = "The inputs are named as HCP data, whose terms ask for this acknowledgment:"
        paragraphs.append(Text(HCP_ACKNOWLEDGMENT, lead))
    known = dict(_REFERENCES)
    for name in result.findings:
        known |= REGISTRY[name].references
    references = sorted(text for key, text in known.items() if key in cited)
    return [*paragraphs, *(Text(text, tone="reference") for text in references)]


def _percentiles(reference: ReferenceRecord, of_two: bool) -> str:
    distance = "between the two scans" if of_two else "from the reference's mean"
    people = "pairs of a reference's" if of_two else "its"
    return (
        f"The root mean square difference in correlation (Fisher's z) {distance} was ranked among "
        f"those of {people} {reference.n_subjects} people, with their scans cut to the same length."
    )


def _contrast(task: ContrastRecord, methods: Collection[str]) -> str:
    runs = list(task.inputs)
    return " ".join([*_preparation(runs, lagged=False), *task_methods.sentences(task, methods)])


def _each_scan(result: Comparison) -> list[Text]:
    record = result.record
    texts = [_contrast(task, result.findings) for task in record.contrasts]
    texts = texts or [_analysis(side, result.side_tests) for side in record.sides if side.counts]
    labels = (f"{shortened(label, 60)}." for label in result.labels)
    paragraphs = list(map(Text, texts, labels))
    if len({paragraph.text for paragraph in paragraphs}) == 1:
        return [Text(paragraphs[0].text, "Each scan.")]
    return paragraphs


def _marked(record: Record) -> bool:
    return bool(record.get("synthetic") or _DEMO_PATH.search(str(record.get("source") or "")))


def _records(value: Any) -> Iterator[Record]:
    """Every dictionary nested in JSON values."""
    if isinstance(value, dict):
        yield value
        value = list(value.values())
    if isinstance(value, list | tuple):
        for item in value:
            yield from _records(item)


def _analysis(summary: SubjectSummary, names: Collection[str]) -> str:
    """The data, and those of the named methods that ran."""
    ran = [REGISTRY[name] for name in names if name in summary.counts]
    lagged = [method for method in ran if method.lagged]
    sentences = _preparation(list(summary.inputs), lagged=bool(lagged))
    software = f"fmri_varme {summary.version}".strip()
    sentences.append(
        f"Of {summary.n_regions} regions, {summary.n_regions_used} were usable. Each was "
        f"z-scored within each run, and analysed in {software}."
    )
    counts = [summary.counts[method.name] for method in ran]
    if any(own.n_directed is not None or own.n_beyond_delays is not None for own in counts):
        sentences.append(_DELAYS)
    sentences += [method.sentence(summary) for method in ran if not method.lagged]
    return " ".join(sentences + (_lagged(summary, lagged) if lagged else []))


def _preparation(runs: list[Record], *, lagged: bool) -> list[str]:
    sentences = [_data(runs, lagged)] if runs else []
    for step in (cleaning.earlier, _extraction, cleaning.denoising, _selection):
        sentences += _per_run([step(run) for run in runs])
    return sentences


def _lagged(summary: SubjectSummary, methods: list[Method]) -> list[str]:
    settings, counts = summary.settings, summary.counts[methods[0].name]
    sentences = [
        "For lagged edges, the series were modelled as a vector autoregression with measurement "
        f"error (Lyu, Kang and Li, 2023) of order {settings.lags}"
        f"{', chosen by held-out prediction' if summary.lag_choice else ''}.",
        *(method.sentence(summary) for method in methods),
    ]
    diagonal = "including" if settings.self_edges else "without"
    sentences.append(
        f"In all, {counts.n_tested:,} ordered pairs were tested, {diagonal} each region's "
        f"edge to itself{', each jointly over its lags' if settings.lags > 1 else ''}."
    )
    if counts.n_beyond_delays is not None:
        sentences.append(_beyond_delays("its lead"))
    if summary.noise_keeps_delays:
        sentences.append(
            "Each lagged test was also run on synthetic series with the subject's own spectra, "
            "correlation and delays, and no direction."
        )
    return sentences


def _per_run(sentences: list[str]) -> list[str]:
    """One sentence if the runs agree, and otherwise each with the runs that it holds for."""
    if len(set(sentences)) == 1:
        return list(filter(None, sentences[:1]))
    return [
        f"Run {joined([str(n) for n, own in enumerate(sentences, 1) if own == text])}: {text}"
        for text in dict.fromkeys(filter(None, sentences))
    ]


def _data(runs: list[Record], lagged: bool) -> str:
    frames, left_out = (sum(run.get(key, 0) for run in runs) for key in ("n_frames", "n_censored"))
    times = sorted({f"{run['tr']:g}" for run in runs if run.get("tr")})
    kind = "synthetic " if any(map(_marked, runs)) else ""
    return (
        f"The {kind}data were {counted(len(runs), 'run')} with {frames:,} frames"
        + (f" (TR {joined(times)} s)" if times else "")
        + (f", of which {left_out:,} were left out" if left_out else "")
        + ("; no lag crossed a gap or a join." if lagged and (left_out or len(runs) > 1) else ".")
    )


def _extraction(run: Record) -> str:
    atlas = run.get("atlas")
    name = "Power-264 atlas (Power et al., 2011)" if atlas == "power264" else f"atlas {atlas}"
    if "min_coverage" not in run:
        return f"Region series were supplied ready-made{f', for the {name}' if atlas else ''}."
    shape = f"spheres of radius {run['radius']:g} mm" if run.get("radius") else "the regions"
    units = {"cifti": "grayordinates", "gifti": "vertices"}.get(run.get("format", ""), "voxels")
    return (
        f"Signals were averaged over the {units} in {shape} of the {name}, leaving out regions "
        f"that were flat or under {run['min_coverage']:.0%} covered."
    )


def _selection(run: Record) -> str:
    if not (condition := run.get("condition")):
        return ""
    return (
        f"Only the blocks of the condition {condition['name']} were analysed, shifted by "
        f"{condition['delay']:g} s for the haemodynamic delay."
    )


def _comparison(result: Comparison) -> str:
    record = result.record
    methods = [REGISTRY[name] for name in result.methods]
    estimates = joined([f"each {method.noun}'s {method.estimate_name}s" for method in methods])
    of_scans = [] if record.contrasts else methods
    if record.contrasts:
        estimates = "the two contrasts"
    sentences = [
        f"On the {result.regions['used'].sum()} regions usable in both scans, {estimates} were "
        "subtracted and divided by the standard error of the difference, taking the scans to be "
        "independent.",
        *(m.difference_sentence(record.sides, equal_noise=record.equal_noise) for m in of_scans),
        f"{step_up_sentence(result.test.fdr)}, over each method's own tests and, apart, over any "
        "module pairs. This comparison is an extension of fmri_varme's own.",
        _tested_delays(
            result,
            "subtracted, and the standard errors widened, where needed, until the bulk of the "
            "regions' z had a standard normal's spread, so a region had to stand out from the "
            "others",
        ),
    ]
    return " ".join(filter(None, sentences))


def _group(result: GroupResult) -> str:
    sentences = group_methods.sentences(result)
    if result.record.settings.task_contrast:
        sentences.insert(len(result.methods), task_methods.OF_A_GROUP)
    sentences.append(_tested_delays(result, "tested by the same linear model"))
    if checked := [n for n in map(result.network, result.findings) if n.lead_z is not None]:
        sentences.append(_beyond_delays("the same effect on its lead"))
        if checked[0].coupling_sign is not None:
            sentences.append("Its two regions also had to be directly coupled, with its sign.")
    sentences += [group_methods.direction(result), group_methods.motion(result)]
    sentences.append("Each subject's own report describes its data and denoising.")
    return " ".join(filter(None, sentences))


def _beyond_delays(lead: str) -> str:
    return (
        f"A significant edge counted as beyond delays if {lead}, from the imaginary part of the "
        "cross-spectrum with regional delays removed, had the edge's sign and was significant "
        "too, with the false discovery rate controlled over all pairs (Benjamini and Hochberg, "
        "1995)."
    )


def _tested_delays(result: Comparison | GroupResult, how: str) -> str:
    if not has_delays(result):
        return ""
    return f"{_DELAYS} Delays were {how}. {step_up_sentence(result.test.fdr)}, over regions."
