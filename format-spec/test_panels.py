"""Holds the specification's reader of panels against the Rust one."""

import json

from test_reader import PATHS, STORES, run

PATH, STORE = PATHS["v3/mixed"], STORES["v3/mixed"]


def test_the_panels_of_each_whole_come_in_order():
    shown = json.loads(run("k2", "info", PATH, "--json"))["mixed"]
    assert STORE.mixed == {whole["name"]: whole["grids"] for whole in shown}
    assert STORE.mixed == {"height": ["height@1", "height@2"], "rain": ["rain@1", "rain@2"]}


def test_the_panels_of_a_series_have_all_its_steps():
    first, second = (STORE.series[name] for name in STORE.mixed["rain"])
    assert first.times == second.times and first.steps == 2
