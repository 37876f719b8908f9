"""Sea temperatures off Peru, with and without AR(1) errors. Saves its figure as time-series.png.

The data are NOAA's monthly means for the Niño 1+2 region, as shipped with statsmodels.
"""

import warnings

import matplotlib.pyplot as plt
import pandas as pd
from statsmodels.datasets import elnino

import gamscad

months = elnino.load_pandas().data.set_index("YEAR").to_numpy().ravel()
sea = pd.DataFrame({"date": pd.date_range("1950", periods=len(months), freq="MS"), "temp": months})
sea["month"] = sea["date"].dt.month

formula = "temp ~ s(date) + s(month, period=12)"
result = gamscad.gam(formula, sea, correlation=gamscad.AR1("date")).fit()
print(result.summary())

with warnings.catch_warnings():
    warnings.simplefilter("ignore", gamscad.CorrelationWarning)
    plain = gamscad.gam(formula.replace("s(date)", "s(date, k=50)"), sea).fit()

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.4), sharey=True, layout="constrained")
result.plot_partial("date", ax=right, rug=False)
plain.plot_partial("date", ax=left, rug=False)  # last, as its range is the wider
left.set_title("Taken as independent")
right.set_title(f"With AR(1) errors, rho = {result.rho:.2f}")
figure.savefig("time-series.png", dpi=110)
