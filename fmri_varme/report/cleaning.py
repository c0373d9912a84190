"""What the methods paragraph says of a run's denoising, by other programs and by ours."""

from typing import Any

from fmri_varme.display import counted, joined, listing
from fmri_varme.imaging.processing import Regression, Upstream, denoising_of

Record = dict[str, Any]

_CONFOUNDS = {
    "motion6": "six motion parameters",
    "motion12": "six motion parameters and their derivatives",
    "motion24": "six motion parameters, their derivatives and the squares of both",
    "tissue": "white-matter and CSF signals",
    "compcor": "anatomical CompCor components, with any cosines that came with them",
    "global": "the global signal",
}
_TASK_MODELS = {
    "canonical": "a double-gamma response",
    "fir": "a finite impulse response model",
    "flexible": "a basis of plausible responses for each condition (after Woolrich et al., 2004)",
}
_BY_CONN = "The data had been denoised by CONN, whose regressors and filter were not on record."
_MOTION_OUT = "Motion was taken to have been regressed out beforehand."
_MISSING = {
    "n_outliers": "Frames flagged as outliers beforehand were left out.",
    "n_blank_frames": "Frames that had been set to zero beforehand were left out.",
    "n_rows_lost": "Frames had been deleted at unknown places, so some lags cross a gap.",
}


def earlier(run: Record) -> str:
    """What had been done to the input, as far as its sidecars or the user said."""
    done = denoising_of(run)
    sentences = []
    if done.upstream:
        sentences.append(_upstream(done.upstream))
    elif done.motion_regressed_before:
        # Of CONN's files, only the denoised ones are read with this mark.
        sentences.append(_BY_CONN if run.get("format") == "conn" else _MOTION_OUT)
    return " ".join(sentences + [text for key, text in _MISSING.items() if run.get(key)])


def denoising(run: Record) -> str:
    """Each pass of `denoise`."""
    text = " ".join(map(_regression, denoising_of(run).passes))
    return text or "No confounds were regressed out in this analysis."


def _upstream(upstream: Upstream) -> str:
    tool = f"{upstream.tool or 'another program'} {upstream.version or ''}".strip()
    strategy = f" (strategy {upstream.strategy})" if upstream.strategy else ""
    if upstream.high_pass and upstream.low_pass:
        band = f", with a band-pass filter of {upstream.high_pass:g} to {upstream.low_pass:g} Hz"
    elif upstream.high_pass:
        band = f", with a high-pass filter at {upstream.high_pass:g} Hz"
    elif upstream.low_pass:
        band = f", with a low-pass filter at {upstream.low_pass:g} Hz"
    else:
        band = "; no temporal filter was recorded with them"
    return f"The data had been processed by {tool}{strategy}{band}."


def _regression(step: Regression) -> str:
    named = f"the confounds {listing(step.columns, 40)}" if step.columns else "confounds"
    words = _CONFOUNDS | {"columns": named}
    parts = [words.get(part, part) for part in step.strategies]
    if step.high_pass:
        parts.append(f"drift below {step.high_pass:g} Hz")
    elif step.removed_drift:
        parts.append("a polynomial trend")
    if model := step.task_model:
        conditions = joined(list(step.task_conditions))
        whose = ", as in HCP's own model" if step.task_chosen == "hcp" else ""
        which = f" (conditions: {conditions}{whose})" if conditions else ""
        parts.append(f"task responses{which}, by {_TASK_MODELS.get(model, model)}")
    causes = ["outside the steady state"] if step.censored.get("non_steady_state") else []
    if step.fd_threshold is not None:
        causes.append(f"with framewise displacement above {step.fd_threshold:g} mm")
    elif step.censored.get("motion"):
        causes.append("flagged for motion")
    if step.dvars_threshold is not None:
        causes.append(f"with a standardised DVARS over regions above {step.dvars_threshold:g}")
    if step.censored.get("fitted_exactly"):
        causes.append("that the regressors fitted exactly")
    censoring = f" Frames {' or '.join(causes)} were censored." if causes else ""
    return (
        f"With {counted(len(step.regressors), 'regressor')}, these were removed: "
        f"{'; '.join(parts) or 'the mean'}. No low-pass filter was added.{censoring}"
    )
