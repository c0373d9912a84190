"""The HTML page and its text."""
