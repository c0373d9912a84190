"""Task contrasts: how one subject's connectivity differs between two conditions of a scan."""
