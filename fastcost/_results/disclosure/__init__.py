"""Small cells. A figure is shown only if its result can show that it rests on enough patients.

`rule` has the tests, `patients` the evidence that a result keeps for them, and `points` the coarse
forms of quantiles and curves, whose figures are patients' own costs and times.
"""
