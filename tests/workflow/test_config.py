import inspect
import warnings
from contextlib import suppress

import pytest
import tomli_w
from hypothesis import given
from hypothesis import strategies as st

import fmri_varme as fv
from fmri_varme.workflow.config import config_text, read_config, settle
from fmri_varme.workflow.settings import (
    COMMAND_KEYS,
    DENOISING,
    GROUP,
    MODEL,
    OPTIONS,
    Settings,
    keys_of,
)
from tests.notices import warns

TEXT = 'task = "Größe"\nparticipant-label = [100307, "007"]\nfdr = 0.01\natlas = "a/b.tsv"\n'


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_as_people_save_it(tmp_path, encoding):
    path = tmp_path / "study.toml"
    path.write_text(TEXT, encoding=encoding, newline="\r\n")
    assert settle("run", {"fdr": "0.2"}, path) == Settings(
        task="Größe", participant_label=("100307", "007"), fdr=0.2, atlas=tmp_path / "a" / "b.tsv"
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("fd_treshold = 0.5", "Did you mean fd_threshold"),
        ("[model]\nfdr = 0.1", "top level"),
        ("fdr = 5", "between 0 and 1"),
        ("fdr = nan", "between 0 and 1"),
        ('refit = "false"', "true or false"),
        ("lags = true", "whole number"),
        ("lags = 1.5", "whole number"),
        ("task = [1, 2]", "a name"),
        ("task = REST", "line 1"),
        ("self_edges = true\nself-edges = false", "twice"),
    ],
)
def test_mistakes_are_named(tmp_path, text, message):
    (path := tmp_path / "study.toml").write_text(text)
    with pytest.raises(fv.InputError, match=f"study.toml.*{message}"):
        read_config(path)


def test_a_key_of_another_command_is_not_dropped_silently(tmp_path):
    (path := tmp_path / "study.toml").write_text('task = "REST"\nlags = "cv"')
    with warns("unused_option", options=["task"]):
        assert settle("fit", {}, path) == Settings(lags="cv")


SCALARS = st.one_of(
    st.booleans(),
    st.integers(-2, 40),
    st.floats(),
    st.floats(0, 1),
    st.text(max_size=8),
    st.sampled_from(["cv", "none", "auto", "a.tsv", "nifti", "both", "~no one/x"]),
    st.dates(),
)
VALUES = SCALARS | st.lists(SCALARS, max_size=2) | st.dictionaries(st.text(max_size=2), SCALARS)


@pytest.mark.parametrize("key", ["atlas", "high_pass", "lags", "columns", "mask", "cleaned", "tr"])
@given(value=VALUES)
def test_any_value_is_refused_or_survives_saving(tmp_path_factory, key, value):
    path = tmp_path_factory.getbasetemp() / "fuzz.toml"
    path.write_text(tomli_w.dumps({key: value}), encoding="utf-8")
    try:
        settings = settle("run", {}, path)
    except fv.InputError:
        return
    path.write_text(config_text(settings, COMMAND_KEYS["run"]), encoding="utf-8")
    assert settle("run", {}, path) == settings


@given(st.binary(max_size=6), st.integers(0, len(TEXT)), st.integers(0, 4))
def test_any_bytes_give_settings_or_our_error(tmp_path_factory, junk, start, length):
    path, clean = tmp_path_factory.getbasetemp() / "fuzz.toml", TEXT.encode()
    path.write_bytes(clean[:start] + junk + clean[start + length :])
    with suppress(fv.InputError), warnings.catch_warnings(action="ignore"):
        assert set(read_config(path)) <= set(OPTIONS)


@pytest.mark.parametrize(
    ("section", "function"), [(MODEL, "analyze"), (GROUP, "group_test"), (DENOISING, "denoise")]
)
def test_names_and_defaults_are_those_of_python(section, function):
    parameters = dict(inspect.signature(getattr(fv, function)).parameters)
    if function == "group_test":  # as a setting, labels is the atlas's table
        parameters["pair_labels"] = parameters.pop("labels")
    assert set(keys_of(section)) <= set(parameters)
    for key, default in Settings().given(keys_of(section)).items():
        assert default == parameters[key].default
