import pandas as pd
import pytest

import fastcost as fc

from ..support import values


def test_regression_formulas_and_predictions():
    cohort = fc.simulate.registry(3000, covariates=2, rng=0).cohort()
    result = fc.regress(cohort, "C(group) * x1 + np.abs(x2) + bs(x2, df=4)", breaks="year")
    assert result.to_frame().columns[:6].tolist() == [
        "term",
        "estimate",
        "se",
        "lower",
        "upper",
        "p_value",
    ]
    assert result.by_interval()["stop"].unique().tolist() == [365, 730, 1096, 1461, 1826]
    assert values(result.wald_test("bs(x2, df=4)"), "df") == 4
    assert result.wald_test("x1").p_value == pytest.approx(
        result.to_frame().set_index("term")["p_value"]["x1"]
    )
    two = (
        result.predict(pd.DataFrame({"group": [0, 1], "x1": 0.0, "x2": 0.3}))
        .groupby("row")["estimate"]
        .last()
    )
    assert two[1] - two[0] == pytest.approx(values(result, "estimate")[1])
    with pytest.raises(fc.DataError, match="cannot be applied"):
        result.predict({"group": 5, "x1": 0, "x2": 0})
    assert values(fc.regress(cohort, "1"), "estimate") == pytest.approx(
        values(fc.mean_cost(cohort, method="bt"), "estimate")
    )


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("gaps + x1", {}, r"'gaps' for 2 \(ids 4, 6\)"),
        ("x1 + group + twice", {}, "'twice' is a linear combination of 'x1'"),
        ("typo", {}, "looks like numbers, among them '1.5x'"),
        ("x1 + one", {}, "'one' does not vary"),
        ("lost", {}, "ends at 1826 has too few complete subjects.*'lost' does not vary"),
        ("x1", {"censoring_strata": "lost"}, "too few complete subjects in group 1"),
        ("x1", {"censoring_covariates": "lost"}, "does not converge"),
        (
            "x1",
            {"censoring_covariates": "group", "censoring_strata": "group"},
            "'group' does not vary",
        ),
        (
            "x1",
            {
                "censoring_covariates": "z",
                "censoring_periods": {"id": [1], "start": 0, "stop": 9, "z": 1},
            },
            "gap or an overlap",
        ),
        ("np.log(x1)", {}, "infinite or undefined"),
        ("cost ~ x1", {}, "right-hand side"),
        ("x1 +", {}, "cannot be read"),
        ("x11", {}, "nearest names are 'x1'"),
        ("x1", {"breaks": 1e-9}, "limit is 20,000"),
    ],
)
def test_regression_errors(formula, options, message):
    data = fc.simulate.registry(300, covariates=1, rng=0)
    subjects = data.subjects
    subjects["gaps"] = subjects["x1"].mask(subjects["id"].isin([4, 6]))
    subjects["twice"], subjects["one"] = 2 * subjects["x1"] + 1, 1
    subjects["typo"] = ["1.5x", *map(str, subjects["x1"][1:])]
    subjects["lost"] = (~data.cohort().subjects["complete"]).astype(int)
    with pytest.raises(fc.DataError, match=message):
        fc.regress(data.cohort(), formula, **options)
