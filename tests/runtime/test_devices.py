"""The paths that accelerators take, on CPU devices."""

import json
import threading

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxmort as jm
from jaxmort.runtime import batching, devices, workers
from jaxmort.runtime.compiled import Compiled, _run
from jaxmort.runtime.workers import run_tasks
from tests.runtime.processes import in_new_process


@pytest.fixture
def lanes(monkeypatch):
    """Treats the CPU as an accelerator, and lists the lanes and bytes of each chunk that runs."""
    seen, call = [], Compiled.__call__

    def recording(self, *arguments):
        if len(arguments) == 3 and isinstance(arguments[0], np.int64):
            seen.append((len(arguments[1][0]), self.bytes_needed(*arguments)))
        return call(self, *arguments)

    monkeypatch.setattr(devices, "on_accelerator", lambda: True)
    monkeypatch.setattr(Compiled, "__call__", recording)
    return seen


def median_product(row):
    """Its scratch is far larger than its argument and result."""
    return jnp.sort(jnp.outer(row, row).ravel())[len(row) ** 2 // 2]


@pytest.mark.parametrize(("count", "expected"), [(1, 1), (2, 2), (5, 8)])
def test_a_chunk_is_no_larger_than_the_work(lanes, count, expected):
    batching.map_series(median_product, np.ones((count, 33)))
    assert [size for size, _ in lanes] == [expected]


def test_a_chunk_keeps_to_the_memory_budget(lanes, monkeypatch):
    budget, rows = 200_000, np.random.default_rng(0).normal(size=(100, 33))
    monkeypatch.setattr(devices, "memory_budget", lambda: budget)
    found = batching.map_series(median_product, rows)
    np.testing.assert_allclose(found, [np.median(np.outer(row, row)) for row in rows])
    assert len(lanes) > 1 and all(budget / 4 < needed <= budget for _, needed in lanes)


def test_paths_are_chunked_by_cache_or_memory(monkeypatch):
    assert [batching.paths_per_chunk(size) for size in (44_400, 2**40)] == [64, 1]
    monkeypatch.setattr(devices, "on_accelerator", lambda: True)
    for budget, expected in ((2**30, 1024), (2**24, 32)):
        monkeypatch.setattr(devices, "memory_budget", lambda budget=budget: budget)
        assert batching.paths_per_chunk(44_400) == expected
    assert [batching.paths_per_chunk(8, paths) for paths in (10, 5000)] == [1024, 8192]


def test_two_calls_are_under_way_on_a_device_and_no_more(lanes, monkeypatch):
    monkeypatch.setattr(workers, "_cores", lambda: 8)
    monkeypatch.setattr(devices, "_local_devices", lambda _: jax.local_devices()[:1])
    pair, running, most = threading.Barrier(2), set(), []

    def call(number):
        running.add(number)
        pair.wait(60)
        most.append(len(running))
        pair.wait(60)
        running.remove(number)
        return jnp.asarray(number)

    assert run_tasks(lambda number: _run(call, (number,), False), range(8)) == list(range(8))
    assert set(most) == {2}


def test_the_accelerators_vmap_gives_the_same_fits(small, monkeypatch):
    looped = jm.fit(jm.LeeCarter(), small).parameters()
    monkeypatch.setattr(devices, "on_accelerator", lambda: True)
    found = jm.fit(jm.LeeCarter(), small).parameters()
    np.testing.assert_allclose(found.value, looped.value, atol=1e-9)


def test_work_goes_to_every_device_unless_the_caller_chose_one(small):
    code = """
import jax, jaxmort as jm
from jaxmort.runtime import compiled
from jaxmort.runtime.workers import run_tasks
assert len(set(run_tasks(lambda _: jax.numpy.zeros(1).device, range(3)))) == 3
used, run = set(), compiled._run
def recording(program, arguments, *rest):
    used.update(leaf.device.id for leaf in jax.tree.leaves(program(*arguments)))
    return run(program, arguments, *rest)
compiled._run = recording
data = jm.synthetic(2, seed=1, ages=range(60, 90), years=range(1990, 2020))
def upper():
    used.clear()
    fit = jm.fit(jm.LeeCarter("svd"), data)
    return fit.simulate(10, 5000).life_expectancy().upper.tolist()
spread = upper()
assert used == {0, 1, 2}, used
with jax.default_device(jax.devices()[2]):
    assert upper() == spread and used == {2}, used
print(spread)
"""
    spread = json.loads(in_new_process(code, JAX_NUM_CPU_DEVICES="3").stdout)
    expected = jm.fit(jm.LeeCarter("svd"), small).simulate(10, 5000).life_expectancy().upper
    np.testing.assert_allclose(spread, expected, rtol=1e-12)
