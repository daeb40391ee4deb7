"""The single measurements behind the means of a record."""

from dataclasses import replace

import numpy as np
import pytest

import gpuclock
from gpuclock._verbs.inputs import gather

pytestmark = pytest.mark.filterwarnings("error::gpuclock.DataWarning")

TIMES = np.arange(0.0, 72, 4)
WAVE = 10 + TIMES / 10 + 3 * np.cos(2 * np.pi * TIMES / 24)
TABLE = {"time": TIMES, "a_rep1": WAVE - 1, "a_rep2": WAVE + 1, "b": WAVE[::-1]}


def test_samples_are_every_measurement_in_order_of_time():
    record = gpuclock.read(TABLE)
    times, values = record.samples("a")
    assert times.tolist() == np.repeat(TIMES, 2).tolist()
    assert values == pytest.approx(np.stack([WAVE - 1, WAVE + 1], 1).ravel())
    assert record.samples("b").values.tolist() == record.values["b"].tolist()


@pytest.mark.parametrize("detrend", ["none", "baseline", "both"])
def test_samples_are_prepared_like_their_mean(detrend):
    record = gpuclock.read(TABLE, "LL", window=(8, 60), detrend=detrend)
    pairs = record.samples("a").values.reshape(-1, 2)
    assert pairs.mean(1) == pytest.approx(record.values["a"])
    assert (pairs[:, 0] < pairs[:, 1]).all()
    assert record.detrend == detrend


def test_samples_of_a_log_record_are_logarithms():
    record = gpuclock.read(TABLE, log=True)
    assert record.log
    assert record.samples("a").values[::2] == pytest.approx(np.log2(WAVE - 1))


def test_samples_follow_a_renamed_series_but_not_a_changed_one():
    record = gpuclock.read(TABLE, "DD")
    (gathered,) = gather(gpuclock.load_model("neurospora-1loop"), record, None, {"frq": "a", "FRQ": "b"})
    assert [gathered.samples(gene).times.size for gene in gathered.values] == [2 * TIMES.size, TIMES.size]
    assert replace(record, values={"c": record.values["a"]}).samples("c").times.size == 2 * TIMES.size
    assert replace(record, values={"a": -WAVE}).samples("a").values.tolist() == (-WAVE).tolist()
    assert replace(record, times=TIMES + 1).samples("a").times.tolist() == (TIMES + 1).tolist()
