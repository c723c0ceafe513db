"""The study file: the arguments of `Cohort.from_claims`, written in TOML."""
