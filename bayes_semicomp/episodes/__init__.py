"""From a cohort to the table of at-risk episodes that both estimators read."""
