"""A cohort as the reference for one subject: more power, a better estimate, and percentiles."""
