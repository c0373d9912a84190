"""A method is one entry in the registry."""

import pytest

import fmri_varme as fv
from fmri_varme.analysis import methods
from fmri_varme.analysis.methods.published import Published
from tests.analysis.subjects import series

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


class Refitted(Published):
    name, prefix, title, credit = "refitted", "refitted_", "Refitted test", "A test's own method"
    matrices = ("refittedEstimate", "the estimate"), ("refittedZ", "its statistic")

    def estimator(self, options):
        return fv.SparseVAR(refit=True)

    def sentence(self, summary):
        return "The refitted model was used."


def test_a_new_entry_reaches_tables_files_figures_and_reports(monkeypatch, tmp_path):
    monkeypatch.setitem(methods.REGISTRY, "refitted", Refitted())
    fv.analyze(series(0), method="refitted", diagnostics=False).save(tmp_path)
    result = fv.load_result(tmp_path)
    assert result.edges()["refitted_significant"].any()
    assert (tmp_path / "desc-refittedZ_relmat.tsv").exists()
    page = fv.write_report(result, tmp_path / "report.html").read_text(encoding="utf-8")
    assert "Refitted test" in page
    assert "The refitted model was used." in page


@pytest.mark.parametrize("name", methods.REGISTRY)
def test_an_entry_names_the_rule_that_its_estimator_uses(name):
    result = fv.analyze(series(0), method=name, diagnostics=False)
    assert result.network(name).test.rule == methods.REGISTRY[name].rule
