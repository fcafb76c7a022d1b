"""The simulated data sets that come with the package, and the paper's generator of growth data."""

from pathlib import Path

import numpy as np
import pandas as pd

from glmmtree.errors import GLMMTreeError, suggest
from glmmtree.interface.settings import count, number

_OCCASIONS, _COVARIATE_SD = 5, 5  # in Study I of Fokkema & Zeileis (2024)
# Each data set's categorical columns, with their levels in order.
_LEVELS = {
    "growth_curve": {"u1": ["a", "b"]},
    "clinic_trial": {"treatment": ["control", "therapy"], "sex": ["female", "male"]},
    "service_outcomes": {
        "gender": ["female", "male"],
        "emotional": ["no", "yes"],
        "conduct": ["no", "yes"],
        "referral": ["family", "physician", "school", "self"],
    },
}


def load_dataset(name: str) -> pd.DataFrame:
    """Load one of the package's data sets. All three are simulated.

    Parameters
    ----------
    name
        "growth_curve": 250 subjects on five occasions, in four subgroups.
        "clinic_trial": 900 patients in 30 clinics, with a continuous and a binary outcome.
        "service_outcomes": 1,200 young people in 20 services, for constant leaves.

    Returns
    -------
    DataFrame

    Examples
    --------
    >>> from glmmtree import load_dataset
    >>> load_dataset("growth_curve").shape
    (1250, 11)
    """
    if not isinstance(name, str) or name not in _LEVELS:
        raise GLMMTreeError(f"There is no data set {name!r}.{suggest(name, _LEVELS)}")
    package = Path(__file__).parent
    # A wheel has the files inside the package; a checkout has them beside it.
    folder = package / "data" if (package / "data").is_dir() else package.parent / "data"
    dtypes = {column: pd.CategoricalDtype(levels) for column, levels in _LEVELS[name].items()}
    return pd.read_csv(folder / f"{name}.csv", dtype=dtypes)


def simulate_growth(
    subjects: int = 250,
    *,
    var_intercept: float = 1.0,
    var_slope: float = 0.1,
    var_residual: float = 5.0,
    noise: int = 5,
    rho: float = 0.0,
    random_state: int | np.random.Generator | None = None,
) -> pd.DataFrame:
    """Simulate growth curves as in Study I of Fokkema & Zeileis (2024).

    Each subject is seen at times 0 to 4. There are four subgroups:

    ======  ========  =========  =====
    u1      and       intercept  slope
    ======  ========  =========  =====
    a       u2 < 0    -1         -1
    a       u2 ≥ 0    -1         0
    b       u3 < 0    1          0
    b       u3 ≥ 0    1          1
    ======  ========  =========  =====

    Parameters
    ----------
    subjects
        The number of subjects.
    var_intercept, var_slope
        The variances of the subjects' independent random intercepts and slopes.
    var_residual
        The residual variance. With 0, y is a linear predictor from which to draw other outcomes.
    noise
        The number of covariates without effect, from u4 on.
    rho
        The correlation between the covariates. They are normal with SD 5, and u1 is cut at 0.
    random_state
        A seed or a generator.

    Returns
    -------
    DataFrame
        The columns id, time, y, u1, u2, ..., sorted by time and then by id.

    Examples
    --------
    >>> from glmmtree import simulate_growth
    >>> simulate_growth(100, noise=0, random_state=1).columns.tolist()
    ['id', 'time', 'y', 'u1', 'u2', 'u3']
    """
    given = locals()
    subjects, noise = count(given, "subjects"), count(given, "noise", least=0)
    variances = ("var_intercept", "var_slope", "var_residual")
    sds = np.sqrt([number(given, v, "0 or more", lambda x: x >= 0) for v in variances])
    number(given, "rho", "from 0 to 1", lambda x: 0 <= x <= 1)
    rng = np.random.default_rng(random_state)
    common = rng.standard_normal(subjects) * rho**0.5
    u = _COVARIATE_SD * (common + rng.standard_normal((noise + 3, subjects)) * (1 - rho) ** 0.5)
    is_b = u[0] > 0
    intercept = np.where(is_b, 1, -1) + sds[0] * rng.standard_normal(subjects)
    slope = np.where(is_b, np.where(u[2] < 0, 0, 1), np.where(u[1] < 0, -1, 0))
    slope = slope + sds[1] * rng.standard_normal(subjects)
    time = np.arange(_OCCASIONS)[:, None]
    y = intercept + slope * time + sds[2] * rng.standard_normal((_OCCASIONS, subjects))
    columns = {
        "id": np.tile(np.arange(1, subjects + 1), _OCCASIONS),
        "time": time.repeat(subjects),
        "y": y.ravel(),
        "u1": pd.Categorical.from_codes(np.tile(is_b, _OCCASIONS).astype(int), ["a", "b"]),
    }
    columns |= {f"u{j + 1}": np.tile(u[j], _OCCASIONS) for j in range(1, noise + 3)}
    return pd.DataFrame(columns)
