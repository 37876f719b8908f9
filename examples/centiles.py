"""Centile curves of spending on food against income. Saves its figure as centiles.png.

The data are Engel's (1857) 235 Belgian households, as shipped with statsmodels.
"""

import matplotlib.pyplot as plt
import numpy as np
from statsmodels.datasets import engel

import gamscad

homes = engel.load_pandas().data
grid = {"income": np.linspace(400, 2500, 100)}

spread = gamscad.gam("foodexp ~ s(income)", homes, dispersion="s(np.log(income))").fit()
centiles = spread.get_prediction(grid).quantiles([0.1, 0.5, 0.9])

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.8), sharey=True, layout="constrained")
for q in centiles:
    left.plot(grid["income"], centiles[q], label=f"{q:.0%}")
    direct = gamscad.gam("foodexp ~ s(income)", homes, family=gamscad.Quantile(q)).fit()
    band = direct.get_prediction(grid).summary_frame()
    right.plot(grid["income"], band["mean"])
    right.fill_between(grid["income"], band["mean_ci_lower"], band["mean_ci_upper"], alpha=0.2)
for ax, title in ((left, "From the mean and the spread"), (right, "Each fitted as a quantile")):
    ax.scatter(homes["income"], homes["foodexp"], s=8, color="grey", alpha=0.5, linewidths=0)
    ax.set(title=title, xlabel="income (francs)", xlim=(300, 2600))
left.set_ylabel("spent on food (francs)")
left.legend(title="centile", frameon=False, reverse=True)
figure.savefig("centiles.png", dpi=110)
