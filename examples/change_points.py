"""A drop in the Nile's flow, and a trend's annual percent changes. Saves change-points.png.

The Nile series is Cobb's (1978), as shipped with statsmodels. The case counts are simulated.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from statsmodels.datasets import nile

import gamscad

flow = gamscad.gam("volume ~ s(year)", nile.load_pandas().data).fit()
print(flow.breakpoints("year").round(2))
print(flow.segments("year").round(1))

register = pd.DataFrame({"year": np.arange(1980, 2021), "people": np.linspace(4e6, 5e6, 41)})
years = register["year"]
rate = 2e-4 * 1.03 ** (years - 1980) * (0.98 / 1.03) ** (years - 2003).clip(0)
register["cases"] = np.random.default_rng(0).poisson(rate * register["people"])

formula = "cases ~ s(year, degree=1) + offset(np.log(people))"
trend = gamscad.gam(formula, register, family="poisson").fit()
print(trend.breakpoints("year").round(3))
print(trend.segments("year").filter(regex="start|end|percent").round(1))

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.4), layout="constrained")
flow.plot_partial(ax=left)
trend.plot_partial(ax=right)
left.set_title("The Nile's flow")
right.set_title("Log rate of cases")
figure.savefig("change-points.png", dpi=110)
