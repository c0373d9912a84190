"""The public names, signatures and flags are a promise. interface.txt lists them.

After adding to the interface, run ``python -m tests.test_interface > tests/interface.txt``. In the
diff, a line may only be new or have gained an optional argument.
"""

import dataclasses
import inspect
from functools import cached_property
from pathlib import Path

import fmri_varme as fv
from fmri_varme.cli import build_parser


def call(function):
    signature = inspect.signature(function)
    bare = [
        p.replace(annotation=p.empty) for p in signature.parameters.values() if p.name != "self"
    ]
    return str(signature.replace(parameters=bare, return_annotation=signature.empty))


def members(kind):
    """What our own classes define, not what scikit-learn or Python gives them."""
    ours = [base for base in kind.__mro__ if base.__module__.startswith("fmri_varme")]
    found = {name: value for base in ours[::-1] for name, value in vars(base).items()}
    for name, value in sorted(found.items()):
        if name.startswith(("_", "set_")):
            continue
        if isinstance(value, property | cached_property):
            yield name
        elif isinstance(value, classmethod) or inspect.isfunction(value):
            yield name + call(getattr(kind, name))
    if dataclasses.is_dataclass(kind):
        yield from (field.name for field in dataclasses.fields(kind))


def interface():
    for name in sorted(name for name in fv.__all__ if not name.startswith("_")):
        value = getattr(fv, name)
        if not inspect.isclass(value):
            yield name + call(value)
        elif issubclass(value, Exception):
            yield f"{name} is a {value.__base__.__name__}"
        else:
            yield name if dataclasses.is_dataclass(value) else name + call(value)
            yield from (f"{name}.{member}" for member in members(value))
    for command, parser in build_parser()[1].items():
        for action in parser._actions:
            spelling = " ".join(action.option_strings) or f"<{action.dest}>"
            yield f"fmri-varme {command} {spelling} {action.nargs or ''}".rstrip()


def test_the_interface_is_the_pinned_one():
    assert list(interface()) == Path(__file__).with_name("interface.txt").read_text().splitlines()


if __name__ == "__main__":
    print(*interface(), sep="\n")
