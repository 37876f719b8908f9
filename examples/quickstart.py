"""Weekly CO2 at Mauna Loa, as a trend plus a season. Saves its figure as co2.png.

The data are Keeling and Whorf's (2004), as shipped with statsmodels.
"""

from statsmodels.datasets import co2

import gamscad

data = co2.load_pandas().data.reset_index(names="date")
data["day"] = data["date"].dt.day_of_year

formula = "co2 ~ s(date) + s(day, period=365.25)"
result = gamscad.gam(formula, data, correlation=gamscad.AR1("date")).fit()
print(result.summary())
result.plot_partial().savefig("co2.png", dpi=110)
