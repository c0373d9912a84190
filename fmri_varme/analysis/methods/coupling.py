"""Our same-frame coupling."""

from typing import Any

from fmri_varme.analysis.methods.base import Method, Options, Summary, step_up_sentence

# Why noise was left in, by its status.
_NOISE_LEFT = {
    "filtered": "the series is low-pass filtered",
    "flat": "the spectrum is flat, so signal and noise look alike",
    "weak": "the signal barely stands above it in this much data",
}


class Coupling(Method):
    name, rule, prefix = "coupling", "benjamini-hochberg", "coupling_"
    matrices = ("coupling", "the latent partial correlation"), ("couplingZ", "its statistic")
    title = "Direct coupling"
    credit = "Our own extension: partial correlation that allows for measurement noise"
    caveat = (
        "A coupled pair fluctuates together beyond what the other regions explain.",
        "That is no proof of a fibre tract: a region outside the atlas, a task, motion or "
        "smoothing can couple two regions too. A pair that is not found may well be coupled.",
    )
    table_note = (
        " The estimate is a partial correlation. A pair also needs a plain correlation of the same "
        "sign, so one with a large z may not be significant."
    )
    ordered, pooled = False, True

    def estimator(self, options: Options) -> Any:
        from fmri_varme.core.coupling.direct_coupling import DirectCoupling

        return DirectCoupling(n_jobs=options.n_jobs)

    def test(self, model: Any, options: Options) -> Any:
        return model.test(options.fdr)

    def pool(self, model: Any, test: Any, member: Any) -> Any:
        from fmri_varme.core.stats.pairs import enrichment

        return enrichment(test, member)

    def describe(self, model: Any) -> Summary:
        return {"effective_frames": model.effective_frames_, "widening": model.widening_}

    def diagnose(self, model: Any, frames: Any) -> Summary:
        share = float(model.measurement_var_.mean())
        return {
            "noise_share": share if share >= 0 else None,
            "noise_removed": model.noise_removed_,
            "noise_status": model.noise_status_,
            "skew_failure": model.skew_failure_,
        }

    def arrays(self, model: Any) -> dict[str, Any]:
        return {"measurement_var": model.measurement_var_}

    def remark(self, summary: Summary) -> str:
        removed = summary["diagnostics"][self.name]["noise_removed"]
        count = summary[self.name].get("n_directed")
        arrows = "" if count is None else f"{count} with a direction; "
        return f"{arrows}{removed:.0%} of noise removed"

    def facts(self, summary: Summary) -> list[str]:
        lines = []
        if noise := summary.get("diagnostics", {}).get(self.name):
            share = f"{noise['noise_removed']:.0%}" if noise["noise_removed"] >= 0.005 else "none"
            cause = _NOISE_LEFT.get(noise["noise_status"])
            lines.append(
                f"{share} of the measurement noise removed" + (f": {cause}" if cause else "")
            )
        if fit := summary.get("fit", {}).get(self.name):
            lines.append(f"the data are worth {fit['effective_frames']:,.0f} independent frames")
        return lines

    def sentence(self, summary: Summary) -> str:
        removed = summary["diagnostics"].get(self.name, {}).get("noise_removed", 0)
        noise = "Measurement noise could not be told from signal, and was not removed"
        if removed >= 0.005:
            noise = f"Of the white measurement noise, {removed:.0%} was removed"
        modular = summary[self.name]["between_module"]["n_tested"] > 0
        return (
            "Direct coupling, an extension of fmri_varme's own, was the partial correlation of "
            f"each of {summary[self.name]['n_tested']:,} unordered pairs given both regions' "
            f"selected neighbours, after whitening and aligning regional delays. {noise}. A pair "
            "also needed a plain correlation of the same sign. The false discovery rate was "
            f"controlled at {summary['settings']['fdr']:g} by a two-stage, sign-weighted form of "
            "the step-up rule (Benjamini and Hochberg, 1995)."
            + " Module pairs were tested against random relabellings of the regions." * modular
            + self._direction_sentence(summary)
        )

    def _direction_sentence(self, summary: Summary) -> str:
        if "n_directed" not in summary[self.name]:
            return ""
        failure = summary["diagnostics"].get(self.name, {}).get("skew_failure")
        return (
            " Coupled pairs were oriented from two clues: a pairwise likelihood ratio on skew "
            "(after Hyvärinen and Smith, 2013), and the lead that was left after regional delays."
            + (f" Skew was not used here, because {failure}." if failure else "")
            + " A pair was left undecided where the clues conflicted or their assumptions failed. "
            f"{step_up_sentence(summary['settings']['fdr'])}, over the coupled pairs' directions."
        )
