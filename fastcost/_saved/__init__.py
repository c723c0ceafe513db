"""A Cohort as one Arrow file. docs/saved.md is the specification, and binds every release."""
