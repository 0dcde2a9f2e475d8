"""The missing-data section of a study report, for one trial result or for a plan."""
