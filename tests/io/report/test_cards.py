from dataclasses import replace

import numpy as np
import pytest

import kltf
from kltf.io.report.cards import card_order, find_axes, make_cards
from kltf.io.report.mixes import MOST_BARS, make_strip
from kltf.io.report.ordered import find_axis
from kltf.io.report.runs import Run


def panels(model, by="weight", top=8):
    cards = make_cards(Run("", model, None), [1], find_axes(model, None), top, 99, by)
    return cards[0].panels


def times(start, count, step):
    return np.datetime64(start, "s") + np.arange(count) * np.timedelta64(step, "s")


@pytest.mark.parametrize(
    ("labels", "bars", "width", "second"),
    [
        (times("2024-01-01", 90, 86400), 90, "", "2024-01-02"),
        (times("2024-01-01", 365, 86400), 53, "7 days", "2024-01-08"),
        (times("2024-01-01", 200, 7 * 86400), 67, "21 days", "2024-01-22"),
        (times("2024-01-01T07", 48, 3600), 48, "", "2024-01-01 08:00"),
        (times("2024-01-01T07", 960, 3600), 41, "1 day", "2024-01-02"),
        (times("2024-01-01T07:30", 2880, 60), 49, "1 hour", "2024-01-01 08:00"),
        (times("2024-01-01", 200, 1), 67, "3 seconds", "2024-01-01 00:00:03"),
        (np.arange(200), 67, "3 steps", "3"),
    ],
)
def test_long_axes_pool_whole_units(labels, bars, width, second):
    axis = find_axis("time", labels)
    assert (len(axis.names), axis.width, axis.names[1]) == (bars, width, second)
    assert axis.profile(np.ones(len(labels))).sum() == len(labels)


def test_a_pooled_profile_names_its_true_peak():
    hours, spike = times("2024-01-01", 960, 3600), np.ones((960, 1))
    spike[30] = 959
    model = kltf.Model.from_factors([1], [spike, [[1]]], ["hour", "host"], [hours, ["a"]])
    assert panels(model)[0].caption == "peaks at 2024-01-02 06:00:00 (50%); a bar is 1 day"


def test_heavy_labels_fill_a_distinct_list():
    words = [[6, 70], [3, 0], [0.9, 20], [0.1, 10]]
    model = kltf.Model.from_factors([99, 9], [words, [[1, 1]]], "wd", [list("tabc"), ["x"]])
    panel = panels(model, "distinct", top=2)[0]
    assert (panel.names, panel.common, panel.caption) == (["a", "t"], 1, "2 more hold 10%")


def test_known_patterns_come_first():
    model = kltf.Model.from_factors([1, 2, 3, 4], [np.eye(4)] * 2)
    assert card_order(model) == [4, 3, 2, 1]
    assert card_order(replace(model, names=("a", "b"))) == [1, 2, 4, 3]


def test_bars_are_mixes_by_main_component():
    cells = [[0, 3], [2, 1], [2, 0], [0, 0]]
    model = kltf.Model.from_factors([1, 1], [cells, [[1, 1]]], "cg", [list("abcd"), ["x"]])
    strip = make_strip(model, 0, None)
    assert strip.names == ["c", "b", "a"]
    assert np.allclose(strip.shares, [[1, 0], [2 / 3, 1 / 3], [0, 1]])
    assert strip.paths() == [(1, "M0 400v-400M1 400v-267"), (2, "M1 133v-133M2 400v-400")]


def test_one_heavy_label_among_thousands_is_drawn():
    hosts = np.zeros((5000, 2))
    hosts[1:, 0] = hosts[0, 1] = 1
    model = kltf.Model.from_factors([1, 4999], [hosts, [[1, 1]]])
    assert make_strip(model, 0, None).groups == [(1, 0, 300), (2, 300, MOST_BARS - 300)]
