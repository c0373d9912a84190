import shutil
from dataclasses import replace

import pytest

import fmri_varme as fv
from tests.workflow.studies import Study, small_atlas


@pytest.fixture(scope="session")
def study(tmp_path_factory):
    """Five synthetic subjects. Not to be changed."""
    folder = tmp_path_factory.mktemp("study")
    small_atlas().to_csv(folder / "atlas.tsv", sep="\t", index=False)
    truth = fv.write_demo(folder / "hcp", n_subjects=5, n_frames=200, atlas=small_atlas())
    return Study(folder / "hcp", folder / "atlas.tsv", truth)


@pytest.fixture(scope="session")
def reference(study, tmp_path_factory):
    """The study's results, from one undisturbed process. Not to be changed."""
    out = tmp_path_factory.mktemp("reference")
    study.run(out)
    return out


@pytest.fixture
def own_study(study, tmp_path):
    """A copy of the study that a test may damage."""
    return replace(study, root=shutil.copytree(study.root, tmp_path / "hcp"))


@pytest.fixture
def small_power(monkeypatch):
    """Make the default atlas the small one, so that unedited commands take seconds."""
    atlas = replace(fv.load_atlas(small_atlas()), name="power264")
    monkeypatch.setattr("fmri_varme.imaging.atlases.atlas._power", lambda: atlas)
    # Other processes would see the real one.
    monkeypatch.setattr("fmri_varme.workflow.executors.effective_n_jobs", lambda n_jobs: 1)
