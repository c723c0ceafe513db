"""What estimators work on: subjects, their follow-up and their amounts."""
