"""The public Cohort, and its views."""
