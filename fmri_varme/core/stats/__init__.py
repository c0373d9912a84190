"""From statistics to decisions: edges, thresholds, blocks and groups."""
