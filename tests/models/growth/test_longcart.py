import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import sqrtm
from scipy.special import kolmogorov
from scipy.stats import chi2
from statsmodels.stats.multitest import multipletests

from glmmtree import GLMMTreeWarning, lmer, longcart


def hochberg(p):
    return multipletests(p, method="simes-hochberg")[1]


def test_the_tests_match_their_definitions(gappy):
    data = gappy.assign(g=(gappy["id"] % 3).astype("category"), x=gappy["u2"].round(), flat=0)
    model = lmer("y ~ age + (1 | id)", data)
    between, within = model.varcorr()["vcov"]
    scores, information = [], 0
    for _, rows in data.groupby("id"):
        x = np.column_stack([np.ones(len(rows)), rows["age"]])
        weighted = x.T @ np.linalg.inv(between + within * np.eye(len(rows)))
        scores.append(weighted @ (rows["y"].to_numpy() - x @ model.coef().to_numpy()))
        information += weighted @ x
    white = np.array(scores) @ np.linalg.inv(sqrtm(information))
    people = data.groupby("id").first()
    levels = [white[people["g"] == level] for level in range(3)]
    statistics = [sum((s.sum(axis=0) ** 2).sum() * len(white) / len(s) for s in levels)]
    p = [chi2.sf(statistics[0], 4)]
    for name in ("x", "u4"):
        largest = np.abs([white[people[name] <= v].sum(axis=0) for v in people[name]]).max(axis=0)
        statistics.append(largest.max())
        p.append(hochberg(kolmogorov(largest)).min())
    tests = longcart("y ~ age | id | g + x + u4 + flat", data, maxdepth=2).sctest(1)
    assert_allclose(tests["statistic"], [*statistics, np.nan], rtol=1e-4)
    assert_allclose(tests["p_value"], [*hochberg(p), np.nan], rtol=1e-3)


@pytest.mark.filterwarnings("ignore::glmmtree.GLMMTreeWarning")
@pytest.mark.parametrize("variable", ["x", "g"])
def test_the_cut_maximises_the_childrens_likelihood(gappy, variable):
    data = gappy.assign(x=(gappy["u3"] / 2).round(), g=(gappy["id"] % 4).astype("category"))
    sides = [data["x"] <= cut for cut in data["x"].unique()]
    if variable == "g":
        sides = [data["g"].isin([j for j in range(4) if bits >> j & 1]) for bits in range(1, 8)]
    sides = [s for s in sides if min(data["id"][s].nunique(), data["id"][~s].nunique()) >= 20]

    def loglik(side):
        return sum(lmer("y ~ age + (1 | id)", data[s], REML=False).loglik for s in (side, ~side))

    fit = longcart(f"y ~ age | id | {variable}", data, alpha=1, maxdepth=2)
    assert abs(np.corrcoef(fit.predict(type="node"), max(sides, key=loglik))[0, 1]) > 1 - 1e-9


def test_the_variance_stops_at_zero(growth):
    data = growth.assign(y=growth["y"] - growth.groupby("id")["y"].transform("mean"))
    with pytest.warns(GLMMTreeWarning, match="singular"):
        fit = longcart("y ~ time | id | u1", data, maxdepth=1)
    assert fit.varcorr().loc[0, "vcov"] == 0
