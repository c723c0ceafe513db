"""Names that options take. Nothing is imported here, so ``--help`` can list them at once."""

#: The estimators of the cost distribution and of the mean that ignore censoring, or mistreat it.
NAIVE = ("naive-km", "naive-complete", "naive-all")
CURVE_METHODS = ("ef", "sw", "rrimp", *NAIVE)
MEAN_METHODS = ("zt", "bt")
REGRESSION_METHODS = ("weighted", "naive-complete")
LINE_METHODS = ("ef", "sw")
LINKS = ("identity", "log")
FAMILIES = ("gamma", "poisson")

#: The bootstrap intervals that every estimator has, and those for one with a variance formula.
BOOTSTRAP = ("bootstrap-percentile", "bootstrap-normal")
STUDENTISED = (*BOOTSTRAP, "bootstrap-t")

#: Each family's intervals. The first is the default.
QUANTILE_INTERVALS = ("inversion", "mover", *BOOTSTRAP)
CURVE_INTERVALS = ("normal", *BOOTSTRAP)
MEAN_INTERVALS = ("normal", "skew", *STUDENTISED)
ACER_INTERVALS = ("fieller", "taylor", *STUDENTISED)
ICER_INTERVALS = ("fieller", "taylor", *BOOTSTRAP)
REGRESSION_INTERVALS = ("normal", "skew", *BOOTSTRAP)

#: What `per` takes.
PERIODS = ("year", "month", "week", "day")

#: The populations that propensity weights can stand for.
TARGETS = ("ate", "att", "atc", "overlap")

#: What `table` writes, with the endings of such files.
TABLE_ENDINGS = {"md": "markdown", "tex": "latex", "html": "html", "htm": "html"}
TABLE_FORMATS = ("markdown", "latex", "html")

BIASED = "BIASED under censoring, for comparison only"


def method_name(method: str) -> str:
    """As a result's title gives it."""
    if method in NAIVE:
        return f"{method} ({BIASED})"
    return "RRimp" if method == "rrimp" else method.upper()
