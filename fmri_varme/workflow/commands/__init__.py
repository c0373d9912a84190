"""One module per command. Each `main` prints what it did and returns the exit status."""
