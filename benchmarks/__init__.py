"""Speed targets (``pytest benchmarks``) and simulation studies (``python -m benchmarks.studies``)."""
