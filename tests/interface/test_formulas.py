"""Formulas as users write them, at every fitting function."""

import re

import numpy as np
import pytest
from numpy.testing import assert_allclose

from glmmtree import GLMMTreeError, lmer, lmertree, lmtree


def test_powers_have_rs_meaning(shape, study, assert_same):
    by_hand = study.assign(square=study.time**2, product=study.time * study.x)
    assert_same(
        shape(study, "(time + x)^2 + I(time^2)"), shape(by_hand, "time + x + square + product")
    )


def test_functions_work_in_every_part_and_at_prediction(entry, study, assert_same):
    data = study.assign(grown=np.exp(study.time), negative=-study[entry.response] - 10)
    by = "sqrt(u) + as.factor(sex)"
    fit = entry(data, "np.log(grown)", "factor(id)", by, y="abs(negative) - 10")
    assert_same(fit, entry.clean)
    assert_allclose(fit.predict(data[5:8]), entry.clean.fitted()[5:8], atol=1e-4)


def test_transforms_keep_what_they_learnt(shape, study):
    fit = shape(study, "scale(time) + I(x - mean(x, na.rm=TRUE))", by="scale(u)")
    assert_allclose(fit.predict(study[:1]), fit.fitted()[:1])
    assert_allclose(fit.refit(study[:120]).predict(study[:1]), fit.refit(study[:120]).fitted()[:1])


def test_labels_of_a_factor_survive_new_data_with_one_level(linear, study):
    fit = linear(study, "factor(sex, labels=c('F', 'M'))", by="u")
    assert fit.coef().columns[1].endswith("[T.M]")
    assert_allclose(fit.predict(study[4:6]), fit.fitted()[4:6])


@pytest.mark.parametrize(
    "by", ["log(u + 1)", "scale(u)", "I(u > median(u))", "I(u * pi)", "I(u %in% c(1, 2) | u > 19)"]
)
def test_rules_on_transformed_variables_select_their_leaf(linear, study, by):
    fit = linear(study, by=by, numsplit="center")
    assert len(fit.rules()) == 2
    for node, rule in fit.rules().items():
        assert study.query(rule).index.equals(study.index[fit.predict(type="node") == node])


def test_offset_term_equals_the_argument_and_counts_once(shape, study, assert_same):
    study["o"] = study.x / 10
    fit = shape(study, "time + offset(o)")
    assert_same(fit, shape(study, offset="o"))
    assert_same(fit, shape(study, "time + offset(o)", offset="o"))
    assert abs(fit.loglik - shape.clean.loglik) > 1e-3


@pytest.mark.parametrize(
    "name",
    ["age.baseline", "`my score`", "größe", "class", "C", "I", "T", "log", "`a|b~c`", "年齢"],
)
def test_column_names_come_first(linear, study, assert_same, name):
    column = name.strip("`")
    data = study.rename(columns={"id": column})
    assert_same(linear(data, group=name, cluster=column), linear.clean)
    assert_same(linear(study.rename(columns={"u": column}), by=f"{name} + sex"), linear.clean)
    data = study.assign(**{column: np.exp(study.time)})
    fit = lmtree(f"y ~ log({name}) + {name} | u", data, maxdepth=1)
    assert fit.coef().columns.tolist() == ["Intercept", f"log({name})", column]


def test_a_column_named_like_a_constant_stays_a_column(linear, study):
    fit = linear(study.assign(T=study.time), "I(2 * T + x)")
    with pytest.raises(GLMMTreeError, match="no column 'T'"):
        fit.predict(study)
    fit = linear(study, "I(pi * time)")
    assert_allclose(fit.predict(study.assign(pi=0)), fit.fitted())


def test_dot_is_the_columns_not_used_elsewhere(tree, study):
    data = study[["id", "time", "u", "sex", "noise", tree.response]].assign(w=1, o=0)
    fit = tree(data, by=".", weights="w", offset=data["o"])
    assert fit.sctest().index.tolist() == ["u", "sex", "noise"]
    data.loc[0, "noise"] = np.nan
    fit = tree(data, by=". - noise - w - o")
    assert (fit.sctest().index.tolist(), fit.nobs) == (["u", "sex"], 160)


def test_dot_in_a_mixed_model(study):
    fit = lmer("y ~ . + offset(x) + (1 | id)", study[["y", "id", "time", "x", "u"]])
    assert fit.coef().index.tolist() == ["Intercept", "time", "u"]


def test_formula_over_several_lines(shape, study, assert_same):
    fit = shape(study, "\n\ttime  # months\r\n", "\nid\n", "u\n + \xa0sex\n")
    assert_same(fit, shape.clean)
    assert fit.formula == shape.clean.formula


@pytest.mark.parametrize(
    ("function", "wrong", "right"),
    [
        (lmertree, "y ~ id | u", "y ~ 1 | id | u"),
        (lmertree, "y ~ time | u", "y ~ time | GROUP | u"),
        (lmertree, "y ~ time + (1 | id)", "y ~ time | (1 | id) | u1 + u2"),
        (lmertree, "y ~ time | 1 | id | u", "y ~ time | (1 | id) | u"),
        (lmertree, "y ~ time | 1 + time | id | u", "y ~ time | (1 + time | id) | u"),
        (lmertree, "y ~ 0 + time + (time | id) | u", "y ~ 0 + time | (time | id) | u"),
        (lmertree, "y ~ time | (1 | id)", "y ~ time | (1 | id) | u1 + u2"),
        (lmertree, "y ~ time | id + sex | u", "(1 | id) + (1 | sex)"),
        (lmtree, "y ~ time | (1 | id) | u", "y ~ time | u"),
        (lmtree, "y ~ time + (1 | id) | u", "y ~ time | u"),
        (lmer, "y ~ time | id", "y ~ time + (1 | id)"),
        (lmer, "y ~ time", "y ~ time + (1 | id)"),
    ],
)
def test_a_misshapen_formula_is_shown_corrected(study, function, wrong, right):
    with pytest.raises(GLMMTreeError, match=re.escape(f"'{right}'")):
        function(wrong, study)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ time^2 | id | u", "write I(time^2)"),
        ("y ~ 2 * time | id | u", "inside I()"),
        ("y ~ 'time' | id | u", "without quotes"),
        ("y ~ my score | id | u", "`backticks`"),
        ("y ~ time | (1 | id | u", "closing ')'"),
        ("y ~ time + | id | u", "a column name or a number is missing"),
        ("y = time | id | u", "'=' is not expected"),
        ("time | id | u", "one '~'"),
        ("y ~ time || id | u", "'||' belongs inside"),
        ("y ~ 0 | id | u", "node model is empty"),
        ("y ~ time | id | 1", "no partitioning variable"),
        ("y ~ time | id | u + y", "'y' also stands after the '~'"),
        ("y ~ . | id | .", "one part of the formula only"),
        ("y ~ time | time + (1 | id) | u", "'time' is in both"),
        ("y ~ time | (1 | id) + (time | id) | u", "'Intercept' of 'id' is given twice"),
        ("y ~ time | (0 | id) | u", "has no effects"),
        ("y ~ time | id | poly(u, 2)", "cannot be a partitioning variable"),
        ("y ~ time | id | u + offset(x)", "belongs before the last '|'"),
        ("y ~ log(time) | id | u", "'log(time)' is infinite or undefined in 40 rows"),
        ("y ~ log(sex) | id | u", "needs numbers"),
        ("y ~ poly(time, 4) | id | u", "less than the number of distinct values"),
        ("y ~ poly(time, 1, 2) | id | u", "too many positional arguments"),
        ("y ~ bs(x, df=2) | id | u", "`df` must be a whole number from 3"),
        ("y ~ ns(x, dff=2) | id | u", "unexpected keyword argument 'dff'"),
        ("y ~ I(min(time, 2)) | id | u", "too many positional arguments"),
        ("y ~ factor(time, levels=1:3) | id | u", "'0' are not among its `levels`"),
        ("y ~ relevel(sex, 'm') | id | u", "'m' is not one of the levels"),
        ("y ~ C(sex, Treatment('male')) | id | u", "use relevel"),
        ("y ~ I((x > 0) == 'TRUE') | id | u", "without quotes"),
        ("y ~ pre-test | id | u", "write `pre-test` in backticks"),
        ("y ~ Intercept | id | u", "Two coefficients would be called 'Intercept'"),
    ],
)
def test_mistakes_are_explained(study, formula, message):
    with pytest.raises(GLMMTreeError, match=re.escape(message)):
        lmertree(formula, study.assign(Intercept=study.x, **{"pre-test": 0}))


def test_a_misspelt_column_names_the_nearest(entry, study):
    calls = [{"node": "Time"}, {"node": "log(tmie)"}, {"node": "x - tim"}, {"y": "tme"}]
    calls += [{"weights": "tme"}, {"offset": "tme"}] + [{"group": "tme"}] * entry.is_mixed
    calls += [{"by": "tme"}, {"by": ". - tme"}, {"cluster": "tme"}] * entry.is_tree
    for call in calls:
        with pytest.raises(GLMMTreeError, match=r"no column '\w+'\. Did you mean 'time'"):
            entry(study, **call)


@pytest.mark.parametrize(
    "code",
    [
        "__import__('os').getcwd()",
        "open('made', 'w')",
        "I(open('made', 'w'))",
        "{open('made', 'w')}",
        "np.save('made', time)",
        "time.to_csv('made')",
        "eval('1')",
        "I(lambda x: 1)",
        "time[0]",
    ],
)
def test_text_is_never_run_as_code(shape, study, code, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(GLMMTreeError, match=r"never run as|Cannot read the formula"):
        shape(study, code)
    assert not list(tmp_path.iterdir())


def test_own_functions_in_fit_prediction_and_update(shape, study, assert_same):
    functions = {"shift": lambda x, by: x + by}
    data = study.assign(time=study.time - 2)
    fit = shape(data, "shift(time, by=2)", functions=functions)
    assert_same(fit.update(), shape.clean)
    assert_allclose(fit.predict(data[:3]), shape.clean.fitted()[:3], atol=1e-4)


def test_own_functions_may_give_labels_or_columns_and_cannot_change_the_data(linear, study):
    def band(x):
        x -= 20
        return np.where(x < 0, "low", "high")

    functions = {"band": band, "two": lambda x: np.c_[x, x**2]}
    fit = linear(study, "two(time)", by="band(u)", functions=functions)
    assert fit.coef().columns.tolist() == ["Intercept", "two(time)[1]", "two(time)[2]"]
    assert list(fit.splits()["left_levels"].iloc[0]) == ["high"]
    assert study.u.min() == 0


@pytest.mark.parametrize(
    ("functions", "message"),
    [
        ({"f": np.mean}, "one value, or one row, for each row"),
        ({"f": lambda x: {}[1]}, r"Cannot compute 'f\(time\)'"),
        ({"f": 3}, "dict from names to functions"),
        ([np.log], "dict from names to functions"),
        (None, r"functions=\{'f': \.\.\.\}"),
    ],
)
def test_faulty_own_functions(linear, study, functions, message):
    with pytest.raises(GLMMTreeError, match=message):
        linear(study, "f(time)", functions=functions)


@pytest.mark.parametrize(
    ("change", "written_out"),
    [
        (". ~ . + x", "y ~ time + x | id | u + sex"),
        ("~ . * x", "y ~ time * x | id | u + sex"),
        (". ~ . - time", "y ~ 1 | id | u + sex"),
        (". ~ . | . | . - u", "y ~ time | id | sex"),
        (". ~ . | . + x", "y ~ time | x + (1 | id) | u + sex"),
        (". ~ . | (time | id) | . + noise", "y ~ time | (time | id) | u + sex + noise"),
        ("exp(.) ~ .", "exp(y) ~ time | id | u + sex"),
        ("exp(.) ~ x | id | u", "exp(y) ~ x | id | u"),
        ("share ~ .", "share ~ time | id | u + sex"),
        ("share ~ x | id | u", "share ~ x | id | u"),
    ],
)
def test_update_puts_the_old_part_for_a_dot(linear, study, assert_same, change, written_out):
    expected = lmertree(written_out, study, cluster="id", maxdepth=2)
    assert_same(linear.clean.update(change), expected)


def test_update_in_every_shape(shape, study, assert_same):
    fit = shape.clean.update(". ~ . + x", data=study[8:])
    assert_same(fit, shape(study[8:], "time + x"))


def test_update_swaps_a_random_term(entries, study, assert_same):
    fit = entries["lmer"].clean.update(". ~ . - (1 | id) + (time | id)")
    assert_same(fit, lmer("y ~ time + (time | id)", study))


def test_update_refuses_to_remove_a_variable_from_the_wrong_part(linear):
    with pytest.raises(GLMMTreeError, match=re.escape("'. ~ . | . | . - u'")):
        linear.clean.update(". ~ . - u")
