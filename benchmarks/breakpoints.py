"""Are break points found, and do their intervals cover? Beside segmented and strucchange."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

import gamscad
from benchmarks import curves
from benchmarks.cases import CASES, formula_for
from benchmarks.digest import in_the_docs
from benchmarks.peers import cached_r
from benchmarks.ratios import Ratio
from benchmarks.report import against, in_parallel

PERCENT = "{:.0%}"


@dataclass(frozen=True)
class Breaks:
    """Changes of slope of 5, or jumps of 1.5, at random places at least 0.25 apart."""

    name: str
    degree: int
    count: int
    rows: int
    noise: float

    @property
    def replicates(self):
        return 20 if self.rows > 10_000 else 100

    def draw(self, replicate):
        """The data, the places, and the slope of each piece."""
        rng = np.random.default_rng([replicate, self.rows, self.count, self.degree])
        x = rng.uniform(size=self.rows)
        places = np.sort(rng.uniform(0.25, 0.75 - 0.25 * (self.count == 2), self.count))
        places += 0.25 * np.arange(self.count)
        changes = rng.choice([-1, 1], self.count) * (5 if self.degree else 1.5)
        truth = (
            self.degree * x
            + ((x[:, None] > places) * (x[:, None] - places) ** self.degree) @ changes
        )
        frame = pd.DataFrame({"x": x, "truth": truth, "y": rng.normal(truth, self.noise)})
        return frame, places, np.cumsum([1, *changes])


BREAKS = [
    Breaks("One kink", 1, 1, 30, 0.02),
    Breaks("One kink", 1, 1, 30, 0.2),
    Breaks("One kink", 1, 1, 200, 0.02),
    Breaks("One kink", 1, 1, 200, 0.4),
    Breaks("One kink", 1, 1, 20_000, 0.05),
    Breaks("Two kinks", 1, 2, 300, 0.2),
    Breaks("A line", 1, 0, 100, 0.3),
    Breaks("One jump", 0, 1, 100, 0.2),
    Breaks("Two jumps", 0, 2, 500, 0.3),
]


def peer(case):
    frames = pd.concat(case.draw(r)[0].assign(replicate=r) for r in range(case.replicates))
    name = "segmented" if case.degree else "strucchange"
    found = cached_r("breakpoints.R", frames, name)
    return pd.DataFrame(found, columns=["count", "error", "width", "slope width"])


def outcome(case, replicate):
    frame, places, slopes = case.draw(replicate)
    named, plain = (
        gamscad.gam(f"y ~ s(x{d})", frame).fit() for d in (f", degree={case.degree}", "")
    )
    found = {
        "count": len(named.knots),
        "error": np.mean((named.fittedvalues - frame["truth"]) ** 2),
        "plain error": np.mean((plain.fittedvalues - frame["truth"]) ** 2),
    }
    if 0 < case.count == len(named.knots):
        tables = [("", named.breakpoints("x"), places)]
        for prefix, table, truth in (
            tables + [("slope ", named.segments("x"), slopes)] * case.degree
        ):
            found[f"{prefix}covers"] = (
                (table["ci_lower"] <= truth) & (truth <= table["ci_upper"])
            ).mean()
            found[f"{prefix}width"] = (table["ci_upper"] - table["ci_lower"]).mean()
    return found


@in_the_docs(by=["truth"], without=["rows", "noise", "slope width ratio"])
def breaks():
    for case in BREAKS:
        # Coverage is too noisy on the replicates that the peer runs, so it takes more.
        more = pd.DataFrame(in_parallel(partial(outcome, case), range(5 * case.replicates)))
        ours, theirs = more[: case.replicates], peer(case)
        right = ours["count"] == case.count
        both = right & (theirs["count"] == case.count)
        row = {
            "truth": case.name,
            "rows": f"{case.rows:,}",
            "noise": case.noise,
            "right count": against(right.mean(), 0.85 if case.rows == 30 else 0.9, layout=PERCENT),
            "the peer's right count": PERCENT.format((theirs["count"] == case.count).mean()),
            "MSE ratio": Ratio.of(ours["error"], theirs["error"]).against(1.1),
            "MSE ratio for a plain `s(x)`": Ratio.of(ours["plain error"], theirs["error"]).against(
                1.5
            ),
        }
        for prefix in (p for p in ("", "slope ") if f"{p}covers" in ours):
            limits = 0.92, 0.98 if case.degree else None
            row[f"{prefix or 'place '}covered"] = against(
                more[f"{prefix}covers"].mean(), *limits, PERCENT
            )
            if case.degree:
                widths = [table.loc[both, f"{prefix}width"].mean() for table in (ours, theirs)]
                row[f"{prefix}width ratio"] = against(widths[0] / widths[1], high=1.25)
        yield row


def two_kinks_are_found(family, degree, replicate):
    rng, rows = np.random.default_rng(replicate), 600
    frame = pd.DataFrame(rng.uniform(size=(rows, 3)), columns=["x", "u", "v"])
    frame["g"] = rng.choice(list("abc"), rows)
    eta = (
        curves.broken_line(frame["x"])
        + curves.sine(frame["u"]) / 2
        + frame["v"] ** 2
        + (frame["g"] == "b") / 2
    )
    frame["y"] = rng.normal(eta, 0.3) if family == "gaussian" else rng.poisson(np.exp(eta))
    result = gamscad.gam(f"y ~ s(x, degree={degree}) + s(u) + s(v) + g", frame, family=family).fit()
    return result.smooths.loc["s(x)", "knots"] == 2


def jumps_and_error(name, replicate):
    frame, truth = CASES[name].draw(replicate)
    result = gamscad.gam(formula_for(frame), frame).fit()
    return (result.knots["degree"] == 0).sum(), np.mean((result.fittedvalues - truth) ** 2)


@in_the_docs(by=[""], without=["case"])
def breaks_in_models():
    for family in ("gaussian", "poisson"):
        rate = np.mean(in_parallel(partial(two_kinks_are_found, family, 1), range(100)))
        claim = f"Two kinks beside two smooths and a factor, {family}: the right count"
        yield {"": claim, "measured": against(rate, 0.85, layout=PERCENT)}
    jumps, errors = np.transpose(in_parallel(partial(jumps_and_error, "heavisine"), range(100)))
    yield {
        "": "Heavisine: exactly two jumps",
        "measured": against(np.mean(jumps == 2), 0.9, layout=PERCENT),
    }
    yield {
        "": "Heavisine: mean MSE × 1000",
        "measured": against(1000 * errors.mean(), high=18, layout="{:.1f}"),
    }
    for name in ("line", "sine", "sine_bump", "line_bump", "gu_wahba", "waves"):
        jumps, _ = np.transpose(in_parallel(partial(jumps_and_error, name), range(100)))
        yield {
            "": "Any jump in six smooth curves",
            "measured": against(np.mean(jumps > 0), high=0.05, layout=PERCENT),
            "case": name,
        }
