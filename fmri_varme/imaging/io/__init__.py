"""Region series that were extracted elsewhere. `readers` has the table of formats."""
