"""Eleven firms' investment over twenty years. Saves its figure as repeated-measures.png.

The data are Grunfeld's (1958), as shipped with statsmodels.
"""

from statsmodels.datasets import grunfeld

import gamscad

firms = grunfeld.load_pandas().data
result = gamscad.gam("np.log(invest) ~ s(year) + np.log(value) + (1 | firm)", firms).fit()
print(result.summary())
result.plot_partial().savefig("repeated-measures.png", dpi=110)
