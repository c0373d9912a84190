"""``python -m fmri_varme`` is the ``fmri-varme`` command."""

from fmri_varme.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
