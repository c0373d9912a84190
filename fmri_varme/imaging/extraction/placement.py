"""Laying an atlas on an image, if the two are in one space."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from string import digits
from typing import Any

import numpy as np

from fmri_varme.display import listing
from fmri_varme.errors import InputError, Notice
from fmri_varme.imaging.atlases.atlas import ANY_MNI, POWER, Atlas
from fmri_varme.imaging.atlases.surfaces import AVERAGE_VERTICES, CORTEX, grayordinate_positions
from fmri_varme.imaging.extraction import membership
from fmri_varme.imaging.files.formats import ending
from fmri_varme.imaging.files.images import Image, world_affine
from fmri_varme.layouts import names
from fmri_varme.layouts.hcp import average_surfaces, subject_surfaces

_SCANNER_SPACE = 1
_FINEST_MESH = 163_842  # vertices, in fsaverage and in fsLR alike
# Templates of children and animals that are called MNI or ICBM after their makers.
_NOT_ADULT = re.compile(r"infant|pa?ediatric|neonat|baby|child|fetal|nihpd|macaque|monkey", re.I)


@dataclass(frozen=True)
class Placement:
    """An atlas laid on one image."""

    members: membership.Membership
    space: str | None
    notes: list[Notice] = field(default_factory=list)
    provenance: dict[str, Any] = field(default_factory=dict)


def place(image: Image, atlas: Atlas, surfaces: Sequence[str | Path] | None) -> Placement:
    """Find each region's voxels, vertices or grayordinates."""
    if not image.axes:
        return _on_volume(image, atlas)
    space = "fsLR" if image.format == "cifti" else image.space
    if atlas.kind != "grayordinates":
        return _by_position(image, atlas, surfaces, space)
    notes = _check_mesh(image, atlas) if image.format == "gifti" else []
    return Placement(membership.by_structure(atlas, image.axes[1], image.source), space, notes)


def _on_volume(image: Image, atlas: Atlas) -> Placement:
    affine, notes = world_affine(image)
    space = image.space
    same_grid = atlas.kind == "volume" and np.allclose(affine, atlas.geometry, atol=1e-3)
    if atlas.kind != "grayordinates":
        notes += [] if same_grid else _check_frames_of_reference(image, atlas)
        notes += check_space(atlas, space, same_grid, image.source)
    return Placement(membership.on_grid(atlas, image.shape[:3], affine, image.source), space, notes)


def _check_frames_of_reference(image: Image, atlas: Atlas) -> list[Notice]:
    """What the formats themselves tell of an image and an atlas on different grids."""
    template = image.template
    space = image.space
    if template and template != atlas.space and not names.is_mni(template):
        raise InputError(
            f"{image.source}: its AFNI header gives the space as {template}, not MNI (+orig is the "
            "subject's own, and TLRC and TT_N27 are Talairach's). Warp it to an MNI template, or "
            "give an atlas in its space. If it is in MNI already, say so with "
            "3drefit -view tlrc -space MNI."
        )
    if template == "MNI_ANAT" and atlas.space != template:
        text = f"{image.source} is in AFNI's MNI_ANAT space, which lies about 6 mm from MNI."
        return [Notice("spaces_differ", text, space=template, atlas_space=atlas.space)]
    is_own = atlas.space in ("ORIG", "ACPC") or ending(atlas.name) in (".mgz", ".mgh")
    if is_own and not (atlas.space and space):
        text = (
            f"{atlas.name} may be in one subject's own space, as FreeSurfer's and +orig volumes "
            f"are. The regions are right only if {image.source} is in that space too."
        )
        return [Notice("atlas_may_be_native", text, source=image.source, atlas=atlas.name)]
    code = image.header["sform_code"] or image.header["qform_code"]
    if space is None and code == _SCANNER_SPACE:
        text = (
            f"{image.source}: the header says scanner coordinates. "
            "The regions are right only if the image was normalised to MNI space."
        )
        return [Notice("scanner_coordinates", text, source=image.source)]
    return []


def _check_mesh(image: Image, atlas: Atlas) -> list[Notice]:
    """A vertex's number means nothing on another mesh, even one of the same size."""
    ours, theirs = image.axes[1].nvertices, atlas.geometry.nvertices
    if not set(ours) & set(theirs):
        raise InputError(
            f"{image.source} and {atlas.name} are not of the same hemisphere. Give the atlas of "
            "this hemisphere, or both hemispheres of each."
        )
    meshes = [space and space.rstrip(digits).lower() for space in (image.space, atlas.space)]
    if set(meshes) == {"fslr", "fsaverage"}:
        raise InputError(
            f"{image.source} is on the {image.space} mesh, but {atlas.name} is on {atlas.space}. "
            "Use the atlas made for this mesh."
        )
    notes = list(image.notes)
    if set(ours) - set(theirs):
        text = (
            f"{atlas.name} labels one hemisphere, so the other of {image.source} was left out. "
            "Keep the atlas's two files in one folder, named alike but for the hemisphere."
        )
        notes.append(Notice("atlas_of_one_hemisphere", text, source=image.source, atlas=atlas.name))
    if set(meshes) == {"fslr", None} and _FINEST_MESH in ours.values():
        text = (
            f"Check that {image.source} and {atlas.name} are both on fsLR: fsaverage has the same "
            "number of vertices, in another order."
        )
        notes.append(Notice("mesh_unknown", text, source=image.source, atlas=atlas.name))
    return notes


def _by_position(
    image: Image, atlas: Atlas, surfaces: Sequence[str | Path] | None, space: str | None
) -> Placement:
    axis = image.axes[1]
    notes = list(image.notes)
    is_standard = space in ("fsLR", None) and set(axis.nvertices.values()) == {AVERAGE_VERTICES}
    if image.format == "gifti" and surfaces is None and not is_standard:
        raise InputError(
            f"{image.source} is on a surface, and {atlas.name} is not. Give an atlas on the same "
            "mesh (.label.gii or .annot), or its midthickness surfaces in MNI space (--surfaces)."
        )
    if surfaces is None:
        surfaces = subject_surfaces(image.path, max(axis.nvertices.values(), default=0))
    if surfaces is None:
        surfaces = average_surfaces()
        text = "Cortex was placed with the S1200 average surfaces, not the subject's own."
        notes.append(Notice("average_surfaces", text))
    positions = grayordinate_positions(axis, surfaces, image.source)
    whole_brain = bool(axis.volume_mask.any()) and set(CORTEX) <= set(axis.nvertices)
    members = membership.at_positions(atlas, positions, whole_brain)
    moved = {atlas.regions["name"][n]: round(mm, 2) for n, mm in members.moved.items()}
    if moved:
        text = (
            f"{len(moved)} spheres hold no grayordinate, and were moved to the nearest one, "
            f"at most {max(moved.values()):.1f} mm away: {listing(moved, 20)}."
        )
        notes.append(Notice("spheres_moved", text, distances_mm=moved))
    provenance = {"surfaces": [str(path) for path in surfaces], "moved_spheres": moved}
    return Placement(members, space, notes, provenance)


def is_adult_mni(space: str) -> bool:
    """Whether a named space is one in which the usual MNI coordinates hold."""
    return names.is_mni(space) and not _NOT_ADULT.search(space)


def check_space(atlas: Atlas, space: str | None, same_grid: bool, source: str) -> list[Notice]:
    """Refuse an atlas that would land in the wrong place in `space`. Return any lesser doubt."""
    own = atlas.space
    if space == own:
        return []
    if space and not is_adult_mni(space) and not same_grid:
        if not names.is_mni(space):
            raise InputError(
                f"{source}: its name says that it is in {space} space, not MNI. "
                f"Use the run normalised to MNI, such as space-{names.HCP_SPACE}."
            )
        cause = f"{source}: {space} is not the adult MNI template, and differs from it in size"
        if own or atlas.name == POWER:
            raise InputError(
                f"{cause}, so the regions of {atlas.name} would land in the wrong places. Use the "
                f"run in space-{names.HCP_SPACE}, or an atlas with space-{space} in its name."
            )
        text = (
            f"{cause}. The regions are right only if {atlas.name} was made for it; if so, put "
            f"space-{space} in the atlas's name."
        )
        return [Notice("image_not_adult_mni", text, source=source, space=space)]
    if own and _NOT_ADULT.search(own) and not same_grid:
        cause = f"{atlas.name} is in {own} space, which is not the adult MNI template"
        if space:
            raise InputError(f"{source} is in {space} space, but {cause}. Use one space for both.")
        text = f"{cause}. The regions are right only if {source} is in that space too."
        return [Notice("atlas_not_adult_mni", text, source=source, atlas_space=own)]
    if not space or not own or (own == ANY_MNI and is_adult_mni(space)):
        return []
    text = f"{source} is in {space} space, but {atlas.name} is in {own}."
    return [Notice("spaces_differ", text, space=space, atlas_space=own)]
