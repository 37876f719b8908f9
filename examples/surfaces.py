"""Does the yearly swing of CO2 at Mauna Loa change? Saves its figure as surfaces.png.

The data are Keeling and Whorf's (2004), as shipped with statsmodels.
"""

import matplotlib.pyplot as plt
from statsmodels.datasets import co2

import gamscad

data = co2.load_pandas().data.reset_index(names="date")
data["day"] = data["date"].dt.day_of_year
additive, weekly = "co2 ~ s(date) + s(day, period=365.25)", gamscad.AR1("date")
print(gamscad.gam(additive, data, correlation=weekly).fit().interactions())

formula = additive + " + ti(day, date, period=[365.25, None])"
result = gamscad.gam(formula, data, correlation=weekly).fit()

figure, (left, right) = plt.subplots(1, 2, figsize=(10.5, 3.6), layout="constrained")
result.plot_partial("ti(day, date)", ax=left, rug=False)
result.plot_partial("ti(day, date)", ax=right, slices=["1960", "1980", "2000"])
figure.savefig("surfaces.png", dpi=110)
