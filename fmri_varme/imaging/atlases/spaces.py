"""Whether an atlas belongs in the space of an image."""

import re

from fmri_varme.errors import InputError, Notice
from fmri_varme.imaging.atlases.atlas import ANY_MNI, POWER, Atlas
from fmri_varme.layouts import names

# Templates of children and animals that are called MNI or ICBM after their makers.
_NOT_ADULT = re.compile(r"infant|pa?ediatric|neonat|baby|child|fetal|nihpd|macaque|monkey", re.I)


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
