import numpy as np
from isal import isal_zlib

import fmri_varme as fv
from fmri_varme.workflow import demo
from tests.workflow.studies import small_atlas


def test_an_image_has_the_same_bytes_wherever_its_compressor_lies_in_memory(tmp_path):
    atlas, path = fv.load_atlas(small_atlas()), tmp_path / "bold.nii.gz"
    signal = np.random.default_rng(0).normal(10_000, 40, (16, len(atlas.regions)))
    written, in_the_way = set(), []
    for _ in range(200):  # with ISA-L, a few addresses in a hundred give other bytes
        demo.write_volume(path, signal, atlas)
        written.add(path.read_bytes())
        in_the_way.append(isal_zlib.compressobj(1))  # takes the place of the one just freed
    assert len(written) == 1


def test_of_modules_of_one_size_the_earlier_counts_as_the_larger():
    regions = fv.load_atlas("power264").regions.assign(module=[f"m{k // 8}" for k in range(264)])
    odd, even = (
        matrix - np.diag(matrix.diagonal()) for matrix in demo.planted_networks(regions, 0)
    )
    assert set(regions["module"][odd.any(axis=0)]) == {"m0", "m2"}
    assert set(regions["module"][even.any(axis=0)]) == {"m1", "m2"}
