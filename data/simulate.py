"""Write the package's three simulated data sets. Run `python data/simulate.py`."""

from pathlib import Path

import numpy as np
import pandas as pd

from glmmtree import simulate_growth


def growth_curve() -> pd.DataFrame:
    """The paper's Study I design, with each subject's rows together."""
    return simulate_growth(250, random_state=11).sort_values(["id", "time"], ignore_index=True)


def clinic_trial() -> pd.DataFrame:
    """A therapy that helps unless the illness is long, and helps anxious patients most."""
    rng, n = np.random.default_rng(2), 900
    clinic = np.sort(rng.integers(30, size=n))
    therapy = rng.permutation(n) < n / 2
    duration = np.ceil(rng.gamma(4, 3, n)).astype(int)
    anxiety = rng.binomial(20, rng.beta(5, 5, n))
    benefit = therapy * np.where(duration > 14, -0.5, np.where(anxiety > 10, 2.0, 0.75))
    quality = rng.standard_normal(30)[clinic]
    odds = np.exp(-0.7 + 1.2 * benefit + 0.7 * quality)
    return pd.DataFrame(
        {
            "clinic": clinic + 1,
            "treatment": np.where(therapy, "therapy", "control"),
            "age": rng.integers(18, 70, n),
            "sex": rng.choice(["female", "male"], n),
            "duration": duration,
            "anxiety": anxiety,
            "depression": rng.normal(20 - 3 * benefit - 2 * quality, 3.5).round(1),
            "recovered": rng.binomial(1, odds / (1 + odds)),
        }
    )


def service_outcomes() -> pd.DataFrame:
    """Mean improvement that depends on age, emotional problems and referral."""
    rng, n = np.random.default_rng(3), 1200
    service = np.sort(rng.integers(20, size=n))
    age = rng.uniform(5, 18, n).round(1)
    emotional = rng.random(n) < 0.45
    referral = rng.choice(["family", "physician", "school", "self"], n)
    willing = np.isin(referral, ["family", "self"])
    mean = np.where(age <= 11, 0.5 + 0.6 * emotional, -0.2 + 0.6 * willing)
    return pd.DataFrame(
        {
            "service": service + 1,
            "age": age,
            "gender": rng.choice(["female", "male"], n),
            "emotional": np.where(emotional, "yes", "no"),
            "conduct": rng.choice(["no", "yes"], n, p=[0.7, 0.3]),
            "impact": rng.binomial(10, 0.4, n),
            "referral": referral,
            "improvement": rng.normal(mean + rng.normal(0, 0.4, 20)[service], 0.9),
        }
    )


if __name__ == "__main__":
    for make in (growth_curve, clinic_trial, service_outcomes):
        path = Path(__file__).with_name(f"{make.__name__}.csv")
        make().round(3).to_csv(path, index=False, lineterminator="\n")
