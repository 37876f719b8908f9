"""Flour beetles killed by five hours of carbon disulphide. Saves its figure as dose-response.png.

The data are Strand's (1930), as analysed by Bliss (1935). The dose is in mg a litre.
"""

import matplotlib.pyplot as plt

import gamscad

beetles = {
    "dose": [49.1, 53.0, 56.9, 60.8, 64.8, 68.7, 72.6, 76.5],
    "killed": [6, 13, 18, 28, 52, 53, 61, 60],
    "alive": [53, 47, 44, 28, 11, 6, 1, 0],
}
result = gamscad.gam("cbind(killed, alive) ~ s(dose)", beetles, family="binomial").fit()
print(result.contrast({"dose": [55, 60, 65]}, {"dose": 50}, scale="ratio").round(2))

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.4), layout="constrained")
result.plot_partial("dose", scale="response", ax=left)
result.plot_partial("dose", scale="ratio", reference=50, ax=right)
figure.savefig("dose-response.png", dpi=110)
