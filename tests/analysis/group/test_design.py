from dataclasses import replace

import numpy as np
import openpyxl
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from statsmodels.multivariate.manova import MANOVA

import fmri_varme as fv
from fmri_varme.analysis.design.table import DesignTable
from fmri_varme.cli import main
from fmri_varme.core.stats import regression
from fmri_varme.core.stats.thresholds import two_sided_p
from tests.analysis.subjects import subject
from tests.notices import codes, find

N = 18
IDS = [f"{n:03}" for n in range(1, N + 1)]
AGE = np.random.default_rng(0).uniform(20, 40, N).round(1)
TABLE = pd.DataFrame(
    {"participant_id": IDS, "dx": list("abc") * 6, "site": np.repeat([1, 2, 3], 6), "age": AGE}
)


@pytest.fixture(scope="module")
def results():
    one = subject(0, method="robust")
    test, rng = one.tests["robust"], np.random.default_rng(1)
    tests = (replace(test, estimate=rng.normal(size=(9, 9))) for _ in IDS)
    return [
        replace(one, subject=name, tests={"robust": t}, notes=())
        for name, t in zip(IDS, tests, strict=True)
    ]


def build(table, effect="age", covariates=(), ids=IDS, drop_missing=False, **options):
    chosen = DesignTable(table, effect, covariates, None, **options)
    return chosen.build(ids, drop_missing=drop_missing)


@pytest.mark.parametrize("heading", ["Subject ID", "SUB_ID", "ScanDir.ID", "src_subject_id"])
@pytest.mark.parametrize("form", ["{}", "{}.0", "sub-{:03}", "SUB_{}"])
def test_ids_as_studies_and_spreadsheets_write_them(heading, form, tmp_path):
    table = pd.DataFrame({heading: [form.format(int(name)) for name in IDS], "age": AGE})
    table[::-1].to_csv(tmp_path / "t.csv", index=False)
    model = build(tmp_path / "t.csv", None)
    assert list(model.table["age"]) == list(AGE)
    assert list(model.labelled["table_row"]) == list(range(N, 0, -1))


def test_the_record_has_a_code_for_how_rows_were_matched():
    assert build(None, None).record["matching_code"] == "no_table"
    assert build(TABLE).record["matching_code"] == "by_id"
    unnamed = build(TABLE[["age"]])
    assert unnamed.record["matching_code"] == "by_row_order"
    assert codes(unnamed.notes) == ["matched_by_row_order"]


def test_ids_under_any_heading_are_never_passed_over():
    table, ids = TABLE.rename(columns={"participant_id": "code"}), [f"p{name}" for name in IDS]
    assert list(build(table.assign(code=ids)[::-1], ids=ids).table["age"]) == list(AGE)
    indexed = table.astype({"code": int}).set_index("code")
    for unclear in (table, table.assign(code=ids), indexed):
        with pytest.raises(fv.InputError, match="'code' may hold IDs"):
            build(unclear)


@pytest.mark.parametrize(
    ("table", "options", "cause"),
    [
        (TABLE.assign(participant_id=["1", "01", *IDS[2:]]), {}, "ambiguous"),
        (TABLE, {"ids": ["1", *IDS[:-1]]}, "ambiguous"),
        (TABLE, {"ids": [None, *IDS[1:]]}, "not result 1"),
        (TABLE, {"ids": ["x", *IDS[1:]]}, "no row for x. Its rows without a result are 001"),
        (TABLE.assign(dx=["A", *TABLE["dx"][1:]]), {"effect": "dx"}, r"case.*A \(1\), a \(5\)"),
        (TABLE.assign(age=[f"{age}y" for age in AGE]), {}, "numbers written as text"),
        (TABLE.assign(dx=["a.", *TABLE["dx"][1:]]), {"effect": "dx"}, "Spell each one way"),
        (TABLE.assign(age=np.nan), {"drop_missing": True}, "'age' for any subject"),
        (TABLE, {"categorical": ["place"]}, "no column 'place'"),
        (TABLE, {"effect": "site", "contrast": [1, 2]}, "--categorical"),
        (TABLE, {"effect": "dx", "contrast": ["a"]}, "two of its levels"),
        (TABLE, {"formula": "age +* ("}, "cannot be applied"),
        (TABLE, {"formula": "age + log(iq)"}, "cannot be applied"),
        (TABLE, {"formula": "age + iq"}, "no column 'iq'"),
        (TABLE, {"formula": "y ~ age"}, "only the terms"),
        (TABLE, {"formula": "age * dx", "effect": None}, "age, dx, age:dx"),
    ],
)
def test_refusals(table, options, cause):
    with pytest.raises(fv.InputError, match=cause):
        build(table, **options)


@pytest.mark.parametrize("name", ["age", "dx"])
@pytest.mark.parametrize("code", [-999, "-9999.0", "NA", "n/a", "pending", "-", "?", None])
def test_missing_codes(name, code):
    table = TABLE.assign(**{name: [code, *TABLE[name][1:]]})
    with pytest.raises(fv.InputError, match=f"no value of '{name}' for 001"):
        build(table, name)
    assert np.allclose(
        build(table, name, drop_missing=True).matrix, build(TABLE, name, ids=IDS[1:]).matrix
    )


def test_numbers_that_may_be_something_else():
    assert build(TABLE).notes == []
    notes = build(TABLE.assign(age=[999, *AGE[1:]])).notes
    find(notes, "numbers_may_be_missing", column="age", numbers=[999])
    notes = build(TABLE, covariates=["site"]).notes
    assert "--categorical" in find(notes, "numbers_may_be_categories", column="site")
    wanted = build(TABLE.assign(site=TABLE["site"].map("s{}".format)), covariates=["site"])
    for model in (
        build(TABLE, covariates=["site"], categorical=["site"]),
        build(TABLE.astype({"site": "category"}), covariates=["site"]),
    ):
        assert np.array_equal(model.matrix, wanted.matrix)
        assert model.notes == []


def test_the_order_of_a_categorical():
    declared = TABLE.assign(dx=pd.Categorical(TABLE["dx"], ["c", "unused", "a", "b"]))
    assert build(declared, "dx").record["tested"] == ["dx: a minus c", "dx: b minus c"]
    two = TABLE.assign(dx=pd.Categorical([2, 10] * 9, [10, 2]))
    assert build(two, "dx").effect == "dx: 10 minus 2"
    model = build(TABLE, "site", formula="C(site)", contrast=[1, 3])
    assert np.array_equal(model.matrix[:, 1:].T, [TABLE["site"] == 2, TABLE["site"] == 1])


def test_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    for row in (["Our study"], [], ["Subject", "age"], *zip(range(1, N + 1), AGE, strict=True)):
        book.active.append(row)
    book.save(tmp_path / "t.xlsx")
    assert list(build(tmp_path / "t.xlsx").table["age"]) == list(AGE)
    (tmp_path / "t.xlsx").write_text("Subject,age")
    with pytest.raises(fv.InputError, match="not a readable workbook"):
        build(tmp_path / "t.xlsx")


def test_headings_stay_text():
    table = TABLE.assign(**{"I(1/0)": AGE**2, "Full4.IQ": AGE**3})
    assert build(table, "I(1/0)").effect == "the slope on I(1/0)"
    model = build(table, "Full4.IQ", formula="Full4.IQ + center(`I(1/0)`)")
    assert np.allclose(model.matrix[:, 1:].T, [AGE**2 - np.mean(AGE**2), AGE**3])


@pytest.mark.parametrize(
    ("options", "formula", "tested"),
    [
        ({"effect": "dx", "covariates": ["age"]}, "dx + age", ["dx[T.b]", "dx[T.c]"]),
        ({"effect": "dx", "contrast": ["c", "b"]}, "C(dx, Treatment('b'))", ["[T.c]"]),
        ({"effect": "age", "formula": "age + C(site)"}, "age + C(site)", ["age"]),
        ({"effect": "age:dx", "formula": "dx * age"}, "dx * age", [":age"]),
        ({"effect": "dx:site", "formula": "dx * C(site)"}, "dx * C(site)", [":C"]),
        (
            {"effect": "dx:age", "formula": "dx * center(age)", "contrast": ["a", "c"]},
            "C(dx, Treatment('c')) * age",
            ["[T.a]:age"],
        ),
    ],
)
def test_against_statsmodels(results, options, formula, tested):
    edge = fv.group_test(results, TABLE[::-1], **options).edges().iloc[0]
    y = [result.edges("robust")["estimate"].iloc[0] for result in results]
    fit = smf.ols(f"y ~ {formula}", TABLE.assign(y=y)).fit()
    picked = np.array([any(part in name for part in tested) for name in fit.params.index])
    wanted = fit.f_test(np.eye(len(picked))[picked])
    assert edge["p"] == pytest.approx(wanted.pvalue, rel=1e-4)
    if picked.sum() > 1:
        assert edge["f"] == pytest.approx(wanted.fvalue, rel=1e-4)
    else:
        found = edge["estimate"], edge["se"], edge["estimate"] / edge["se"]
        values = [part[picked].item() for part in (fit.params, fit.bse, fit.tvalues)]
        assert found == pytest.approx(values, rel=1e-4)


@pytest.mark.parametrize(("lags", "n_tested"), [(2, 2), (3, 3)])
def test_several_lags_give_wilks_s_lambda(lags, n_tested):
    rng = np.random.default_rng(2)
    y, x = rng.normal(size=(N, 1, lags)), rng.normal(size=(N, 5))
    test = MANOVA(y[:, 0], x).mv_test([("h", np.eye(5)[-n_tested:])])
    wanted = test.results["h"]["stat"].loc["Wilks' lambda"]
    found = regression.fit_effect(y, x, n_tested=n_tested)
    assert found.f[0] == pytest.approx(wanted["F Value"])
    assert two_sided_p(found.z)[0] == pytest.approx(wanted["Pr > F"])


@pytest.mark.parametrize("families", [None, np.arange(N) // 2])
def test_batches_do_not_change_the_permutations(families, monkeypatch):
    y, x = np.random.default_rng(3).normal(size=(N, 5, 1)), build(TABLE, "dx").matrix
    whole = regression.fit_effect(y, x, 999, families, n_tested=2)
    monkeypatch.setattr(regression, "_CHUNK", 400)
    parts = regression.fit_effect(y, x, 999, families, n_tested=2)
    assert np.array_equal(parts.family_p, whole.family_p)
    assert np.allclose(parts.permutation_p, two_sided_p(whole.z), atol=0.15)


def test_subjects_warnings_are_carried(results):
    warned = [replace(r, notes=(f"{n}% censored.",)) for n, r in enumerate(results[:2], 40)]
    found = fv.group_test([*warned, *results[2:]], TABLE, effect="age")
    assert found.warnings == (
        "In 2 of 18 subjects (001, 002), with the figures of 001: 40% censored.",
    )


def test_the_design_is_printed_and_saved_beside_the_user_s_own(results, tmp_path, capsys):
    for result in results:
        result.save(tmp_path / result.subject)
    own = tmp_path / "design.tsv"
    TABLE.to_csv(own, sep="\t", index=False)
    words = ["--design", own, "--formula", "dx + site", "--effect", "dx", "--categorical", "site"]
    folders = [tmp_path / name for name in IDS]
    assert main([str(w) for w in ("group", *folders, "-o", tmp_path / "out", *words)]) == 0
    assert "site: categories 1 (6), 2 (6), 3 (6)" in capsys.readouterr().out
    assert " on 2 and 13" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    found = fv.load_result(tmp_path / "out")
    assert (tmp_path / "out" / "design.tsv").exists()
    assert found.matching == "by the IDs in 'participant_id'"
    assert list(found.design["table_id"]) == IDS
    before = own.read_bytes()
    found.save(tmp_path)
    assert own.read_bytes() == before
    pd.testing.assert_frame_equal(fv.load_result(tmp_path).design, found.design)
