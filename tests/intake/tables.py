"""Small inputs for the tests of the layouts and their options."""

import numpy as np
import pandas as pd

import fastcost as fc


def totals(time, event, cost=None, **options):
    return fc.Cohort.from_totals(
        time, event, np.ones(len(time)) if cost is None else cost, **options
    )


def long_table(**changes):
    table = {
        "id": [7, 7, 8],
        "start": [0, 1, 0],
        "stop": [0, 2, 1],
        "cost": [5.0, 6, 7],
        "time": [3, 3, 4],
        "event": [1, 1, 0],
        "arm": ["a", "a", "b"],
    }
    return pd.DataFrame(table | changes)
