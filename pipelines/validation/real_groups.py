"""Score the group tests on real studies, beside nilearn and bctpy: reports/real_groups.md.

Needs the real series that docs/architecture.md describes. `--only speed` times the programs again,
and rewrites that part of the page alone: run it on an idle machine.
"""

from argparse import Namespace
from collections.abc import Iterator
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import real_groups_nulls as nulls
import real_groups_peers as peers
import real_studies
from common import HCP_CREDIT, Row, markdown, parser, resumable, seed_of, write_report
from real_studies import ALPHA, EFFECTS, HEADLINE, LEVELS, findings

SUBSAMPLE = 40
SUBSAMPLES = 100
SHUFFLES = 200
UNPROTECTED_DRAWS = 30
NOISE_DRAWS = 75
POWER_DRAWS = 20
SPLITS = 10
NOISE_LEVELS = (0.25, 1.0)
PLANTED_WEIGHT = 0.3
SHUFFLED = ("Pubertal", "CNI", "LSD", "HCP", "ADHD-200")
BY_MEASURE = [f"{level}, {name}" for level in LEVELS for name in HEADLINE]
SPEED_START, SPEED_END = "<!-- speed -->", "<!-- end of speed -->"


def effect(data: Path, name: str) -> list[Row]:
    """What the default group test finds."""
    group = real_studies.study(data, name).test(method=None)
    row = {"effect": name, "people": len(group.subjects)} | findings(group)
    row["regions used"] = group.regions["used"].sum()
    row["module pairs tested"] = group.modules("correlation")["omnibus_p"].notna().sum()
    row["coupled pairs"] = group.network("coupling").n_significant
    row["warnings"] = [notice.code for notice in group.warnings]
    for measure in group.omnibus().itertuples():
        row[measure.measure] = f"{measure.p:.2g}; {measure.cv_r:.2f}"
    return [row]


def effect_by_peers(data: Path, name: str) -> list[Row]:
    """What the peers find."""
    study = real_studies.study(data, name)
    return [peers.peers(study, study.test())]


def subsample(data: Path, draw: int) -> list[Row]:
    """Age in a few of the pubertal study's children."""
    study = real_studies.pubertal(data)
    rows = seed_of("subsample", draw).choice(len(study.scans), SUBSAMPLE, replace=False)
    group = study.of_rows(rows).test(seed=draw)
    return [findings(group) | group.omnibus().set_index("measure")["p"].to_dict()]


def halves(data: Path, name: str, split: int) -> list[Row]:
    """What each of two random halves finds, and how much of it both do."""
    study = real_studies.study(data, name)
    order = seed_of("halves", split).permutation(len(study.scans))
    groups = [study.of_rows(rows).test(seed=split) for rows in np.array_split(order, 2)]
    rows = []
    for measure in HEADLINE:
        regions = [group.region_tests(measure).set_index("region") for group in groups]
        modules = [
            group.modules(measure)
            .set_index(["module_a", "module_b"])
            .rename(columns=lambda column: column.removeprefix("omnibus_"))
            for group in groups
        ]
        for level, tables in (("regions", regions), ("module pairs", modules)):
            first, second = (table["significant"] for table in tables)
            first, second = first.align(second, join="inner")
            counts = {
                "found": first.sum() + second.sum(),
                "recur": 2 * (first & second).sum(),
                "chance": 2 * first.sum() * second.mean(),
            }
            rows.append({"effect": name, "level": level, "measure": measure} | counts)
    return rows


def shares(rows: pd.DataFrame) -> pd.Series:
    """The percentage of draws with a finding at each level, among those that tested it."""
    counts = rows.reindex(columns=[*BY_MEASURE, "pairs"])
    found = (counts > 0).astype(float).where(counts.notna())
    found.insert(0, "omnibus", rows["omnibus"] <= ALPHA)
    return 100 * found.mean()


def share_table(by_case: dict[str, pd.DataFrame], limit: float = 100) -> str:
    """A line of `shares` per case, in bold where they exceed the `limit`."""
    lines = []
    for case, rows in by_case.items():
        line = {"case": case, "n": len(rows), "omnibus": _cell(shares(rows)["omnibus"], limit)}
        cells = shares(rows).map(lambda share: _cell(share, limit))
        for level in LEVELS:
            line[level] = "; ".join(cells[f"{level}, {name}"] for name in HEADLINE)
        lines.append(line | {"pairs": cells["pairs"]})
    return markdown(lines)


def _cell(share: float, limit: float = 100) -> str:
    if np.isnan(share):
        return "not tested"
    text = f"{round(share, 1):g}"
    return f"**{text}**" if round(share, 6) > limit else text


def _verdict(is_met: bool) -> str:
    return "is met" if is_met else "is **missed**"


def _false_findings(by_case: dict[str, pd.DataFrame]) -> str:
    cells = pd.concat({case: shares(rows) for case, rows in by_case.items()}).dropna().round(6)
    case, level = cells.idxmax()
    return (
        f"The target of at most 8% {_verdict(cells.max() <= 8)}: it holds for {np.sum(cells <= 8)} "
        f"of the {len(cells)} shares, and the highest is {cells.max():g}% ({case}: {level})."
    )


def _cases(rows: pd.DataFrame) -> dict[str, pd.DataFrame]:
    return dict(list(rows.groupby("case", sort=False)))


def found_section(options: Namespace) -> Iterator[str]:
    """The real effects."""
    cases = [(options.data, name) for name in EFFECTS]
    rows = resumable(effect, cases, options).join(resumable(effect_by_peers, cases, options))
    aimed = rows[~rows["effect"].str.startswith("ADHD-200")]
    # A study without modules has one module pair, which is the whole network.
    in_modules = aimed.filter(like="module pairs, ").any(axis=1) & (
        aimed["module pairs tested"] > 1
    )
    is_placed = in_modules | aimed.filter(like="regions, ").any(axis=1)
    n_found = np.sum(aimed["omnibus"] <= 0.01)
    yield "## What is found"
    yield (
        "Each line is one default `group_test` of the series. The target for the first five is an "
        "omnibus p of at most 0.01, with regions or module pairs to show for most. It "
        f"{_verdict(n_found == len(aimed) and is_placed.mean() > 0.5)}: {n_found} have such a p, "
        f"and {is_placed.sum()} have regions or module pairs. A measure's cell gives its own p and "
        "then `cv_r`. The least possible p is 0.001, or 0.002 with ten subjects. Low-passed series "
        "get no noise-corrected row."
    )
    whether = rows[["effect", "people", "omnibus", *HEADLINE, "noise_corrected", "coupling"]]
    yield markdown(whether.assign(omnibus=rows["omnibus"].map("{:.2g}".format)))
    for row in rows.itertuples():
        if tied := [f"`{code}`" for code in row.warnings if code.startswith("tied_to")]:
            yield f'The test of "{row.effect}" warns of a confound: {", ".join(tied)}.'
    yield (
        "The next table counts findings. Two numbers in a cell are by the correlation and then by "
        "the tangent. Pairs are by the correlation, at an FDR of 5%. The peers get the same Fisher "
        f"z values. nilearn's `permuted_ols` counts pairs, with {peers.DRAWS:,} permutations; it "
        "controls the family-wise error, which is stricter. bctpy's `nbs_bct` counts clusters at "
        f"our threshold, with only {peers.NBS_DRAWS} permutations, since it is slow, so its p is "
        f"at least {1 / (peers.NBS_DRAWS + 1):.2g}. It takes no covariates, so they are regressed "
        f"out first. The script goes on without bctpy; to have it, {peers.GET_BCTPY}."
    )
    where = rows[["effect"]].copy()
    for level in LEVELS:
        first, second = (rows[f"{level}, {name}"].astype(str) for name in HEADLINE)
        where[level] = first + "; " + second
    where["regions"] += " of " + rows["regions used"].astype(str)
    where["module pairs"] += " of " + rows["module pairs tested"].astype(str)
    yield markdown(where.join(rows[["pairs", "coupled pairs", "permuted_ols", "nbs_bct"]]))


def subsample_section(options: Namespace) -> Iterator[str]:
    """Power in a small study."""
    rows = resumable(subsample, list(product([options.data], range(SUBSAMPLES))), options)
    found = shares(rows)
    alone = [100 * np.mean(rows[name] <= ALPHA) for name in HEADLINE]
    clusters = found["clusters, correlation"]
    yield f"## Age in {SUBSAMPLE} children"
    yield (
        "The table gives the percentage of n subsamples of the pubertal study with a finding, "
        "under the same covariates. The target of 85% for the omnibus test "
        f"{_verdict(round(found['omnibus'], 6) >= 85)}, and that of finding age more often than "
        f"the network-based statistic (the clusters) {_verdict(found['omnibus'] > clusters)}. "
        f"Alone, the correlation's row finds it in {alone[0]:.0f}% and the tangent's in "
        f"{alone[1]:.0f}%."
    )
    yield share_table({"Pubertal, age": rows})


def null_sections(options: Namespace) -> Iterator[str]:
    """False findings."""
    data = [options.data]
    cases = list(product(data, SHUFFLED, range(SHUFFLES)))
    by_case = _cases(resumable(nulls.shuffled, cases, options))
    yield "## With shuffled labels"
    yield (
        "The table gives the percentage of n draws with any finding; 5% is expected. The "
        "effect is shuffled within coils or releases, and the covariates stay. CNI and ADHD-200 "
        "take age and diagnosis in turn, and paired conditions are swapped at random. To save "
        "time, the pubertal study and ADHD-200 keep every second region here."
    )
    yield share_table(by_case, 8)
    yield (
        f"{_false_findings(by_case)} A true 5% has a standard error of 1.5 points in 200 draws. "
        "The draws of this section and the next skip the reading of the scans, and "
        "call the functions that `group_test` calls. The first draw of each case is checked "
        "against the public call."
    )

    draws = range(SHUFFLES)
    parts = [
        resumable(nulls.fewer_frames, list(product(data, nulls.LOSSES, draws)), options),
        resumable(nulls.sites, list(product(data, draws)), options),
        resumable(nulls.twins, list(product(["family"], range(SHUFFLES))), options),
    ]
    by_case = _cases(pd.concat(parts))
    unprotected = resumable(nulls.twins, list(product([None], range(UNPROTECTED_DRAWS))), options)
    site_shares = ", ".join(f"{share:.0%}" for share in nulls.SITE_SHARES.values())
    yield "## With unequal scans, sites and twins"
    yield (
        f"In the first four cases, {nulls.FEW} random children of CNI lose frames and {nulls.MANY} "
        "keep all 156. They keep the first half or an unbroken third, or else each loses 10% to "
        "50% in bursts of 4 to 12 frames, or 10% to 35% at random. The tangent is not tested where "
        "the groups are the two lengths. For sites, a random group takes "
        f"{site_shares} of CNI's three releases in turn, and the release is held fixed. The twins "
        f"are {nulls.N_FAMILIES} pairs from `simulate_bold` with 30 regions, and a pair shares its "
        "network and its group."
    )
    yield share_table(by_case, 8)
    yield (
        f"{_false_findings(by_case)} Without `families=`, the omnibus test finds an effect in "
        f"{shares(unprotected)['omnibus']:.0f}% of {len(unprotected)} draws of the same twins."
    )


def noise_section(options: Namespace) -> Iterator[str]:
    """White noise that goes with the effect."""
    data = [options.data]
    cases = list(product(data, nulls.NOISY, NOISE_LEVELS, [0.0], range(NOISE_DRAWS)))
    cases += product(data, nulls.NOISY, [0.0], [PLANTED_WEIGHT], range(POWER_DRAWS))
    rows = resumable(nulls.noisier, cases, options)
    measures = [*HEADLINE, "noise_corrected"]
    rows[measures] = (rows[measures] <= ALPHA).astype(float).where(rows[measures].notna())
    noisy, planted, worst = [], [], 0.0
    for (name, noise), own in rows.groupby(["data", "added noise"], sort=False):
        share = 100 * own[[*measures, "warned", "kept"]].mean()
        line = {"data": name, "added noise": noise, "n": len(own)}
        line |= share[measures].map(_cell).to_dict()
        if noise:
            worst = max(worst, round(share["noise_corrected"], 6))
            line["noise_corrected"] = _cell(share["noise_corrected"], 10)
            line["`tied_to_noise`"] = _cell(share["warned"])
            noisy.append(line | {"pairs kept": f"{share['kept']:.0f}"})
        else:
            del line["added noise"]
            planted.append(line)
    yield "## With more white noise in one group"
    yield (
        "A random half of an unfiltered cohort gets white noise, whose variance is given as a "
        "share of each region's own. The cohorts are the first working-memory run (50 people), "
        "HCP's rest on every third region (16 people, 120 regions) and `simulate_bold` (30 people, "
        "30 regions, 600 frames). The default `denoise` comes after the noise. The table gives the "
        "percentage of n draws in which a row has p ≤ 0.05, and in which the warning is raised. "
        "The last column is the percentage of pairs that the corrected row keeps, since it leaves "
        "out regions with too little signal."
    )
    yield markdown(noisy)
    yield (
        f"The target of at most 10% for the corrected row {_verdict(worst <= 10)}: its highest "
        f"share is {worst:g}%. `omnibus_p` rests on the two plain rows, so noise alone can make it "
        "small. The next table gives the power without added noise, where one half has "
        f"{PLANTED_WEIGHT} times one region's series added to a fifth of its regions."
    )
    yield markdown(planted)


def halves_section(options: Namespace) -> Iterator[str]:
    """Whether findings recur."""
    cases = list(product([options.data], ("CNI, age", "CNI, diagnosis"), range(SPLITS)))
    groups = resumable(halves, cases, options).groupby(["effect", "level", "measure"], sort=False)
    table = groups.sum().round(1)
    table.insert(0, "splits with any", groups["found"].agg(np.count_nonzero))
    yield "## From one half of CNI to the other"
    yield (
        f"The children are split at random {SPLITS} times, and the counts are summed over both "
        "halves of every split. A finding recurs if the other half also finds it, at an FDR of 5%. "
        "Chance is the number that would recur if the other half's findings lay at random."
    )
    yield markdown(table.reset_index())
    total = table.sum()
    yield (
        f"In all, {total['recur']:.0f} of {total['found']:.0f} findings recur, where chance gives "
        f"{total['chance']:.0f}. Half of this study is too small to say where these effects lie."
    )


def speed_section(seconds: Row) -> Iterator[str]:
    """Our time beside the peers', between the marks by which it can be replaced."""
    ours = {
        "network_tests": "`network_tests`: the correlation's levels above the pair, from Fisher z",
        "group_test": '`group_test(method="correlation")`, from series, with all three measures',
    }
    limits = {"permuted_ols": 0.5, "nbs_bct": 0.01}
    timed = [name for name in limits if name in seconds]
    yield SPEED_START
    yield "## Speed"
    yield (
        f"Two synthetic groups have {peers.TIMED_SUBJECTS} subjects in all, 264 regions and 172 "
        f"frames. Each program makes {peers.DRAWS:,} draws on one thread, and is timed once, on "
        f"{seconds['machine']}. `permuted_ols` tests the pairs alone. The time of `nbs_bct` is "
        f"scaled up from runs of 1 and {1 + peers.TIMED_NBS_DRAWS} permutations. `--only speed` "
        "measures this part again."
    )
    yield markdown(
        [
            {"work": words, "seconds": f"{seconds[key]:.1f}"}
            | {f"ratio to `{name}`": f"{seconds[key] / seconds[name]:.2g}" for name in timed}
            for key, words in ours.items()
        ]
        + [{"work": f"`{name}`", "seconds": f"{seconds[name]:,.0f}"} for name in timed]
    )
    for key in ours:
        verdicts = (
            f"the target ratio of {limits[name]} to `{name}` "
            f"{_verdict(seconds[key] <= limits[name] * seconds[name])}"
            for name in timed
        )
        yield f"For `{key}`, {', and '.join(verdicts)}."
    yield SPEED_END


STUDIES = f"""
## The studies

| Study | Scans | Held fixed | Modules | Source |
| --- | --- | --- | --- | --- |
| Pubertal | 89 children at their last scan, 150 frames, low-passed | sex, coil, motion | Power's \
| BrainMapINB/Pubertal_Connectome |
| CNI | 457 children, 122 to 162 frames, band-passed | sex, release | seven lobes \
| Schirmer et al. 2021 |
| LSD | 10 people in two conditions, 217 frames, low-passed | | none \
| OpenNeuro ds003059, by way of adhithikedlaya/fyp |
| HCP | 50 people, two working-memory runs of 405 frames | | Schaefer's seven \
| HCP, by way of LingbinBian/HierarchicalBayesianModelling and ColeLab/TaskFCRemoveMeanActivity |
| ADHD-200 | 59 children, about 172 frames, low-passed | sex, motion | Power's \
| NYU, by way of BrainMapINB/TDA_ADHD |

A diagnosis is any diagnosis against controls. CNI's AAL atlas has no modules, so we group its \
regions into lobes by their names. The LSD study's one module pair is its whole network. For \
2-back minus 0-back, `denoise` regresses out drift and the canonical task responses, \
`select_condition` keeps each condition's blocks, and `paired=` compares them. Activation that the \
canonical response misses can count as connectivity. HCP's rest comes by way of ColeLab's \
ActflowToolbox.

{HCP_CREDIT}
"""


def main() -> None:
    """Write the page, or its part on speed."""
    arguments = parser(__doc__, real_data=True)
    arguments.add_argument("--only", choices=["speed"], help="measure this part alone")
    options = arguments.parse_args()
    path = options.output / "real_groups.md"
    if peers.bct is None:
        print(f"Going on without bctpy. To compare with it, {peers.GET_BCTPY}.")
    if options.only:
        before, rest = path.read_text(encoding="utf-8").split(SPEED_START)
        options.fresh = True
        seconds = resumable(peers.speed, [()], options).iloc[0]
        write_report(path, before, *speed_section(seconds), rest.split(SPEED_END)[1])
        return
    write_report(
        path,
        "# Group tests of real studies",
        "`python pipelines/validation/real_groups.py` writes this page, from [data that are not in "
        "this repository](../docs/architecture.md#checks). [The studies](#the-studies) are "
        "described at its end. Every test is at the 5% level, and a share in bold misses its "
        "target.",
        *found_section(options),
        *subsample_section(options),
        *null_sections(options),
        *noise_section(options),
        *halves_section(options),
        *speed_section(resumable(peers.speed, [()], options).iloc[0]),
        STUDIES,
    )


if __name__ == "__main__":
    main()
