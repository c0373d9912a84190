"""Trees of placeholder files: discovery goes by name alone."""


def plant(root, *names):
    for name in names:
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text("x")
    return root


def reasons(discovery):
    return {skip.path.name: skip.reason for skip in discovery.skipped}
