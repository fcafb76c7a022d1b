import numpy as np
import pandas as pd
import pytest

import glmmtree as g


def stepped(values):
    """The last half of the sorted values has a higher response."""
    x = np.repeat(values, 15)
    noise = np.random.default_rng(0).normal(0, 0.1, len(x))
    return pd.DataFrame({"x": x, "y": (x > values[len(values) // 2 - 1]) + noise})


def shown(fit):
    return str(fit).split("[2] x <= ")[1].split(":")[0]


@pytest.mark.parametrize(
    ("values", "cut"),
    [
        ([20.1, 23.27333354949951, 23.36, 30], "23.3"),
        ([20.1, 23.27333354949951, 25.5, 30], "24"),
        ([1, 23, 99, 100], "23"),
        ([-3, -0.4321, 0.2, 1], "0"),
        ([-3, -0.4321, -0.4, 1], "-0.43"),
        ([1e-9, 1.234567e-7, 1.31e-7, 1e-6], "1.3e-07"),
        ([0, 0.1 + 0.2, 0.3000000000000001, 1], "0.30000000000000004"),
    ],
)
def test_a_cut_is_the_shortest_number_that_divides_the_rows_alike(values, cut, tmp_path):
    data = stepped(values)
    fit = g.lmtree("y ~ 1 | x", data, maxdepth=2)
    assert shown(fit) == cut
    assert (data["x"] <= float(cut)).equals(fit.predict(type="node") == 2)
    assert fit.splits()["threshold"].iloc[0] == values[1]
    assert f"| {cut.replace('-', '−')} |" in fit.splits().as_markdown()
    fit.save(tmp_path / "m.json")
    assert shown(g.load(tmp_path / "m.json")) == cut


def test_other_rows_keep_the_number_only_if_it_still_divides_them_alike():
    fit = g.lmtree("y ~ 1 | x", stepped([20.1, 23.27333, 23.36, 30]), maxdepth=2)
    assert shown(fit.refit(stepped([10, 15, 40, 50]))) == "23.3"
    assert shown(fit.refit(stepped([10, 23.21, 23.29, 50]))) == "23.27"


def test_digits_round_further_in_tables_and_plots():
    fit = g.lmtree("y ~ 1 | x", stepped([20.1, 23.27333, 23.2739, 30]), maxdepth=2)
    assert "x ≤ 23.2734" in fit.tidy().as_markdown()
    assert "x ≤ 23.3 " in fit.tidy().as_markdown(digits=1)
    texts = [
        text.get_text() for text in fit.plot(digits=1).findobj(lambda o: hasattr(o, "get_text"))
    ]
    assert any(text.endswith("23.3") for text in texts)
