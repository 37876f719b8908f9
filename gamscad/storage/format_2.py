"""Turn the content of a file of format 2, as gamscad 0.2.0 wrote it, into that of format 3.

This reads the old keys only. What it gives is checked like any other file.
"""

from __future__ import annotations

from math import inf

from gamscad._fields import Field, encode


def upgrade(saved: Field) -> Field:
    return Field(_upgraded(saved) | {"dispersion": saved["dispersion"].optional(_upgraded)})


def _upgraded(saved: Field) -> dict[str, object]:
    noise, statistics, family = saved["noise"], saved["statistics"], saved["family"]
    uneven, clipped = noise["spread"].raw is not None, bool(noise["clipped_rows"].integer(0, 2**63))
    least_squares = (family["name"].raw, family["link"].raw) == ("gaussian", "Identity")
    has_t = least_squares and statistics["scale_is_estimated"].flag()
    return saved.raw | {
        "noise": noise.raw
        | {"uneven": uneven, "heavy_tails": clipped, "adjusted_the_fit": uneven or clipped},
        "clusters": None,
        "errors": saved["errors"].with_keys(unit=""),
        "history": [],
        "survival": None,
        "terms": list(map(_term, saved["terms"].items())),
        "one_lines": [],
        "uncertainty": saved["uncertainty"].with_keys(knot_evidence=None, cutpoints=None),
        "covariance": {
            "type": "HC1" if noise["sampling_weights"].flag() else "nonrobust",
            "df": encode(
                statistics["nobs"].number() - statistics["edf"].number() if has_t else inf
            ),
        },
    }


def _term(saved: Field) -> dict[str, object]:
    if saved["kind"].raw == "random":
        return saved.with_keys(correlated=[True] * len(saved["parts"].items()), curves=[])
    return saved.with_keys(flat=None)
