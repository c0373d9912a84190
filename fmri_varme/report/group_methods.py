"""The methods paragraph of a group."""

from fmri_varme.analysis.group.measures import TANGENT
from fmri_varme.analysis.group.result import GroupResult, has_sessions, is_mean, sample
from fmri_varme.analysis.methods import REGISTRY
from fmri_varme.analysis.methods.base import step_up_sentence
from fmri_varme.core.stats.network_tests import CLUSTER_THRESHOLD
from fmri_varme.display import joined
from fmri_varme.plotting.drawing.links import is_oriented
from fmri_varme.report.group_words import motion_checks


def sentences(result: GroupResult) -> list[str]:
    """From the subjects' estimates to the control of errors."""
    steps = (_model, _statistic, _dependence, _control, _levels)
    found = [_subjects(result, name) for name in result.methods]
    return [text for text in (*found, *(step(result) for step in steps)) if text]


def _subjects(result: GroupResult, name: str) -> str:
    settings, record = result.record.settings, result.record.methods[name]
    start = "Each was also modelled"
    if name == result.methods[0]:
        twice = ", in each of two conditions," if settings.paired else ""
        software = f"fmri_varme {result.record.version}".strip()
        start = f"Each of {sample(result)} was modelled{twice} in {software}"
    text = f"{start} {REGISTRY[name].group_phrase(settings.lags)}."
    if not record.second_pass:
        return text
    share = record.noise_removed
    removed = "" if share is None else f" ({share:.0%} of the noise was removed)"
    return (
        f"{text} In a second pass, each subject's estimates were computed again from its series, "
        f"with conditioning sets common to the group ({record.controls_per_region:.1f} per region "
        f"on average), at a common level of measurement noise{removed}."
    )


def _nouns(result: GroupResult) -> list[str]:
    return list(dict.fromkeys(REGISTRY[name].noun for name in result.methods))


def _model(result: GroupResult) -> str:
    settings = result.record.settings
    terms = held = ""
    if settings.formula:  # whose other terms may hold the tested term themselves
        terms = f" with an intercept and the terms {settings.formula}"
    elif settings.covariates:
        held = f", holding {joined([str(name) for name in settings.covariates])} fixed"
    text = (
        f"On the {result.regions['used'].sum()} regions usable in every subject, a linear model "
        f"across subjects{terms} tested {result.effect}{held}, for each {joined(_nouns(result))} "
        "and for the mean estimate of each pair of modules."
    )
    if settings.paired:
        return f"The second condition's estimates were subtracted from the first's. {text}"
    return text


def _statistic(result: GroupResult) -> str:
    if not (dof := result.record.design.dof):
        return ""
    columns, error = int(dof[0]), f"{round(dof[1], 1):g}"

    def name(lags: int) -> str:
        if _clusters(result):
            return "t" if columns * lags == 1 else f"a Wald test of {columns * lags} coefficients"
        if lags > 1 and columns > 1:
            return f"Wilks's lambda over the lags and {columns} columns"
        if lags > 1:
            return "Hotelling's T² over the lags"
        return f"{f'F on {columns} and' if columns > 1 else 't on'} {error} degrees of freedom"

    lags = result.record.settings.lags
    by_noun = {noun: name(lags if noun == "edge" else 1) for noun in _nouns(result)}
    names = list(dict.fromkeys(by_noun.values()))
    if names[1:]:
        names = [f"{text} for {noun}s" for noun, text in by_noun.items()]
    return f"The statistic was {joined(names)}{', which has no sign' if columns > 1 else ''}."


def _clusters(result: GroupResult) -> str:
    """What the standard errors are clustered by, if by anything."""
    if families := result.record.settings.families:
        return f"family ({families})" if result.record.design.cluster_robust else ""
    return "subject" if has_sessions(result) else ""


def _dependence(result: GroupResult) -> str:
    if not (unit := _clusters(result)):
        return ""
    return f"Standard errors were cluster-robust (CR2), by {unit}."


def _control(result: GroupResult) -> str:
    settings, level = result.record.settings, result.test.fdr
    control = step_up_sentence(level)
    if settings.n_permutations:
        draws = f"permutations (Freedman and Lane, 1983; seed {settings.seed})"
        if unit := _clusters(result):
            draws = (
                f"draws of a wild bootstrap (seed {settings.seed}), which flipped signs by {unit}"
            )
        elif settings.families:
            draws += f", which flipped the signs of whole families ({settings.families})"
        elif settings.effect == "mean":
            draws += ", which flipped the subjects' signs"
        control = (
            f"The family-wise error was controlled at {level:g} by the largest statistic in "
            f"{settings.n_permutations:,} {draws}"
        )
    tested = " or ".join(f"{noun}s" for noun in _nouns(result))
    each = "each method's " if result.further else ""
    return f"{control}, over {each}{tested} and, apart, over module pairs."


def _levels(result: GroupResult) -> str:
    omnibus = result.record.omnibus
    if not omnibus.measures:
        return ""
    measures = "the correlation (Fisher's z)"
    if TANGENT in omnibus.measures:
        held = (
            ", with the logarithm of scan length held fixed" if omnibus.tangent_holds_length else ""
        )
        measures += (
            f" and for the tangent space (Varoquaux et al., 2010){held}, and the smaller p-value "
            "was referred to the same draws"
        )
    return (
        "The whole network was tested by the sum over pairs of their squared partial correlations "
        f"with the effect, less each scan's own variance, against {omnibus.n_draws:,} sign flips "
        f"by {_clusters(result) or 'subject'}. That was done for {measures}. The same sum over "
        "each region's and each module pair's pairs was tested with the false discovery rate "
        f"controlled. Clusters of the pairs with p < {CLUSTER_THRESHOLD:g} were tested by their "
        "size (Zalesky et al., 2010), with the family-wise error controlled."
    )


def direction(result: GroupResult) -> str:
    """The test of the pairs' direction, if there was one."""
    if not any(is_oriented(result.network(name)) for name in result.findings):
        return ""
    text = "The same model tested how each pair leans toward one direction"
    if is_mean(result):
        return (
            f"{text}. A significant pair got an arrow if its lean was significant too, with a "
            "false discovery rate of its own."
        )
    return f"{text}; an effect on the lean is not a direction, so no arrows were drawn."


def motion(result: GroupResult) -> str:
    """The check against head motion, if there was one."""
    if not (checks := motion_checks(result)):
        return ""
    record = checks[0][1]
    is_effect = abs(record.effect_r or 0) > 1 - 1e-9
    has_findings = any(network.n_significant for network, _ in checks)
    repeated = has_findings and not (record.held_fixed or is_effect)
    again = ", and the test was repeated with it held fixed" if repeated else ""
    return (
        f"As a check, each {joined(_nouns(result))} was also related to head motion "
        f"({record.source}){again}."
    )
