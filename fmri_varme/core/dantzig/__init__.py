"""The Dantzig selector: a path solver, certified, with HiGHS to fall back on."""
