"""A model meets data: the likelihood per event, labels for a ktensor, and the warnings."""

import json

import numpy as np
import pytest

import kltf
from kltf.core.answers.hold_out import by_events
from kltf.core.exposure import Exposure

SHOPS = ["west", "east", "north", "south", "hill"]
ITEMS = ["tea", "soup", "bun", "ale", "pie", "jam"]
FACTORS = [0.1 + np.random.default_rng(size).gamma(0.5, size=(size, 2)) for size in (5, 6)]
UNLABELLED = kltf.Model.from_factors([300, 300], FACTORS)
COUNTS = np.einsum("r,ir,jr->ij", UNLABELLED.weights, *UNLABELLED.factors).round()
DATA = {"shop": np.repeat(SHOPS, 6), "item": ITEMS * 5, "count": COUNTS.ravel()}


def test_the_likelihood_per_event_judges_a_model_on_other_data():
    tensor, _ = kltf.generate((60, 70, 80), 6, 3000, boost_fraction=0.05, boost_scale=20)
    split = by_events(tensor, Exposure(), 0.2, 0)
    model = kltf.fit(split.train, 6, threads=1).model
    found = kltf.evaluate(model, split.test)
    assert found.objective == np.inf and found.gain > 1
    assert not any("independent" in note for note in found.notes)
    shares = kltf.predict(model, split.test)["expected"].to_numpy() / model.weights.sum()
    right = split.test.values @ np.log(shares) / split.test.total
    assert found.log_likelihood_per_event == pytest.approx(right)
    assert found.independent_log_likelihood_per_event == pytest.approx(right - found.gain)


def test_rank_one_is_no_worse_than_independent_modes():
    found = kltf.evaluate(kltf.fit(DATA, 1), DATA)
    assert abs(found.gain) < 1e-4 and "warning" not in "".join(found.notes)


@pytest.fixture
def files(tmp_path):
    kltf.convert(kltf.save(UNLABELLED, tmp_path / "model"), tmp_path / "m.ktns")
    rows = [list(DATA), *zip(*DATA.values(), strict=True)]
    (tmp_path / "d.tsv").write_text("".join("\t".join(map(str, row)) + "\n" for row in rows))
    (tmp_path / "shops.txt").write_text("\n".join([*SHOPS, "  "]))
    (tmp_path / "items.txt").write_text("\r\n".join(["item", *ITEMS, ""]), newline="")
    lists = zip(["Shop", *SHOPS, ""], ["item", *ITEMS], strict=True)
    (tmp_path / "lists.csv").write_text("".join(f"{shop},{item}\n" for shop, item in lists))


@pytest.mark.parametrize(
    "line",
    ["evaluate m.ktns d.tsv", "predict m.ktns d.tsv --out c.csv --force",
     "fit d.tsv --init m.ktns --fix item --force --keep-order"],
)  # fmt: skip
def test_a_guessed_order_is_a_warning_until_labels_are_given(command, files, line):
    status, _, errors = command(*line.split(), "--quiet")
    assert status == 0 and "--labels" in errors and "less than independent" in errors
    status, _, errors = command(*line.split(), "--quiet", "--labels", "d.tsv")
    assert (status, errors) == (0, "")


@pytest.mark.parametrize("given", [["lists.csv"], ["shop=shops.txt", "2=items.txt"]])
def test_the_ways_to_give_labels(command, files, given):
    flags = [word for each in given for word in ("--labels", each)]
    found = json.loads(command("evaluate", "m.ktns", "d.tsv", "--json", *flags)[1])
    assert found["deviance_explained"] > 0.999


def test_some_labels_leave_a_warning_for_the_rest():
    notes = "".join(kltf.evaluate(UNLABELLED, DATA, labels={"shop": SHOPS}).notes)
    assert "no labels for item," in notes
    assert "guess" not in "".join(kltf.evaluate(UNLABELLED, COUNTS).notes)


def test_new_rows_need_labels_only_for_the_fixed_mode():
    new = {name: column[:12] for name, column in DATA.items()}
    result = kltf.fit(new, init=UNLABELLED, fix="item", labels={"item": ITEMS})
    assert result.deviance_explained > 0.99 and "guess" not in "".join(result.notes)
    with pytest.raises(kltf.OptionError, match="needs --init"):
        kltf.fit(DATA, 2, labels={"item": ITEMS})


def test_the_labels_that_convert_wrote_are_found(tmp_path):
    model = kltf.Model.from_factors([300, 300], FACTORS, ["shop", "item"], [SHOPS, range(1, 7)])
    kltf.convert(kltf.save(model, tmp_path / "model"), tmp_path / "m.ktns")
    data = {**DATA, "item": list(range(6)) * 5}
    assert kltf.evaluate(tmp_path / "m.ktns", data).deviance_explained > 0.999


@pytest.mark.parametrize(
    ("labels", "cause"),
    [
        ({"shop": SHOPS[:2]}, "2 labels"),
        ({"shop": list("aabcd")}, "names 2 rows"),
        ({"till": SHOPS}, "no mode"),
        ([SHOPS, ITEMS], "by mode"),
        ("shop=nowhere.txt", "nowhere.txt"),
    ],
)
def test_bad_labels(labels, cause):
    with pytest.raises(kltf.KltfError, match=cause):
        kltf.evaluate(UNLABELLED, DATA, labels=labels)
