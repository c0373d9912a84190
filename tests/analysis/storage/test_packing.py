import zipfile

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from fmri_varme.analysis.storage.packing import read_arrays, write_arrays

squares = st.tuples(st.sampled_from([np.float32, np.float64]), st.integers(0, 6)).flatmap(
    lambda drawn: arrays(drawn[0], (drawn[1], drawn[1]))
)


@settings(derandomize=True, deadline=None, max_examples=60)
@given(squares)
def test_any_matrix_comes_back(tmp_path_factory, square):
    upper = np.triu(square, 1)
    given = {"any": square, "even": upper + upper.T, "odd": upper - upper.T, "flags": square > 0}
    write_arrays(path := tmp_path_factory.getbasetemp() / "packed.npz", given)
    found = read_arrays(path)
    assert found.keys() == given.keys()
    for name, values in given.items():
        np.testing.assert_array_equal(found[name], values, strict=True)


def test_numpy_reads_whole_matrices_and_sparse_ones_take_little_room(tmp_path):
    dense = np.random.default_rng(0).normal(size=(100, 100))
    given = {"even": dense + dense.T, "sparse": dense * np.eye(100)}
    write_arrays(path := tmp_path / "arrays.npz", given)
    assert path.stat().st_size < 1.1 * dense.nbytes
    with np.load(path) as saved:
        np.testing.assert_equal(dict(saved), given)


def test_the_same_arrays_give_the_same_bytes(tmp_path):
    write_arrays(tmp_path / "first.npz", {"a": np.eye(3), "b": np.arange(4.0)})
    write_arrays(tmp_path / "second.npz", {"b": np.arange(4.0), "a": np.eye(3)})
    assert (tmp_path / "first.npz").read_bytes() == (tmp_path / "second.npz").read_bytes()
    with zipfile.ZipFile(tmp_path / "first.npz") as archive:
        assert {member.date_time[0] for member in archive.infolist()} == {1980}


def test_the_triangles_of_earlier_releases_become_matrices(tmp_path):
    triangles = {"even:symmetric": [1.0, 2, 3, 4, 5, 6], "odd:antisymmetric": [0.0, 2, 0, 0, 5, 0]}
    np.savez(tmp_path / "arrays.npz", **triangles)
    found = read_arrays(tmp_path / "arrays.npz")
    assert {name: values.tolist() for name, values in found.items()} == {
        "even": [[1, 2, 3], [2, 4, 5], [3, 5, 6]],
        "odd": [[0, 2, 0], [-2, 0, 5], [0, -5, 0]],
    }
    assert not np.signbit(found["odd"][2, 0])
