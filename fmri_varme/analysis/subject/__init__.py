"""One subject's analysis: fitting, diagnosing, and the result."""
