"""Finding runs in HCP, fMRIPrep and XCP-D trees."""
