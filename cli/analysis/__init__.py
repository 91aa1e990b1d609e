"""The analysis behind `heliolog evaluate` and `heliolog sweep`, after the Solar Analyzer of Reddy (2010).

`study` runs the estimator over a span of days. From that, `evaluation` works out the energy by each method and the
errors against measurements, and `sweep` finds the best angles. `tables` and `pictures` present the results.
"""
