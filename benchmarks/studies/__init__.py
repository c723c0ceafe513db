"""The papers' simulation studies, repeated. Run ``python -m benchmarks.studies``."""
