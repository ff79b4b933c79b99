import os
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import jaxmort as jm
from jaxmort.runtime import batching
from jaxmort.runtime.compiled import release_if_crowded
from jaxmort.runtime.files import atomic_write
from jaxmort.runtime.workers import run_tasks
from tests.helpers import compilations


def run(code, **environment):
    inherited = {k: v for k, v in os.environ.items() if "CACHE" not in k}
    done = subprocess.run(
        [sys.executable, "-c", code], env=inherited | environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done


def scaled(row, factor, *, power):
    return {"value": factor * row**power}


def test_compiled_code_is_released_before_the_memory_maps_run_out(monkeypatch):
    def maps():
        return Path("/proc/self/maps").read_bytes().count(b"\n")

    for power in range(3, 23):
        batching.map_series(scaled, np.ones((2, 3)), shared=(np.float64(2),), power=power)
    before = maps()
    monkeypatch.setattr(Path, "read_text", lambda _: "10")
    release_if_crowded()
    assert maps() <= before - 20


@pytest.mark.parametrize("one_per_call", [False, True])
def test_the_number_of_series_causes_no_compilation(one_per_call):
    batching.map_series(scaled, np.ones((1, 1)), shared=(np.float64(2),), power=1)
    with compilations() as compiled:
        for count in (1, 2, 7, 8, 9, 50):
            rows = np.arange(3.0 * count).reshape(count, 3)
            result = batching.map_series(
                scaled, rows, shared=(np.float64(2),), one_per_call=one_per_call, power=2
            )
            np.testing.assert_array_equal(result["value"], 2 * rows**2)
    assert len(compiled) == 1


def test_the_accelerators_vmap_gives_the_same_fits(small, monkeypatch):
    looped = jm.fit(jm.LeeCarter(), small).parameters()
    monkeypatch.setattr(batching, "_vectorised", lambda: True)
    np.testing.assert_allclose(
        jm.fit(jm.LeeCarter(), small).parameters().value, looped.value, atol=1e-9
    )


def test_no_global_setting_changes(small):
    before = dict(jax.config.values)
    jm.fit(jm.LeeCarter(), small).simulate(10, 250).rates()
    assert jax.config.values == before and jax.numpy.zeros(1).dtype == np.float32


def test_blas_is_held_to_one_thread_and_restored():
    def threads(_=None):
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    run_tasks(threads, [0])
    with threadpool_limits(2, "blas"):
        before = threads()
        assert run_tasks(threads, [0, 1]) == [{1}, {1}]
        assert threads() == before


def test_series_go_to_every_device_with_the_same_results(small):
    code = """
import jax, jaxmort as jm
from jaxmort.runtime.workers import run_tasks
assert len(set(run_tasks(lambda _: jax.numpy.zeros(1).device, range(3)))) == 3
data = jm.synthetic(2, seed=1, ages=range(60, 90), years=range(1990, 2020))
print(jm.sweep(jm.LeeCarter(), data, horizon=10, paths=250).forecasts.upper.tolist())
"""
    sharded = run(code, JAX_NUM_CPU_DEVICES="3").stdout.strip()
    assert sharded == str(
        jm.sweep(jm.LeeCarter(), small, horizon=10, paths=250).forecasts.upper.tolist()
    )


def test_the_cache_is_private_reused_and_survives_damage(tmp_path):
    code = """
import jax, jaxmort as jm
hits = []
jax.monitoring.register_event_listener(lambda event, **_: hits.append(event.endswith("cache_hits")))
jm.enable_compilation_cache()
print(jm.synthetic(1, ages=range(60, 64)).rates().value.sum(), int(any(hits)))
"""
    folder = {"JAXMORT_CACHE_DIR": str(tmp_path / "cache")}
    value, hits = run(code, **folder).stdout.split()
    (own,) = (tmp_path / "cache").iterdir()
    assert hits == "0" and jm.__version__ in own.name and own.stat().st_mode & 0o077 == 0
    assert run(code, **folder).stdout.split() == [value, "1"]
    for entry in own.iterdir():
        entry.write_bytes(entry.read_bytes()[:100])
    assert run(code, **folder).stdout.split() == [value, "0"]


def test_a_shared_folder_is_not_used_as_a_cache(tmp_path):
    tmp_path.chmod(0o777)
    with pytest.warns(UserWarning, match="other users have access"):
        assert jm.enable_compilation_cache(tmp_path) is None


def test_a_failed_write_leaves_the_old_file(tmp_path):
    path = tmp_path / "file"
    path.write_text("old")
    with pytest.raises(KeyboardInterrupt), atomic_write(path) as file:
        file.write(b"new")
        raise KeyboardInterrupt
    assert [entry.read_text() for entry in tmp_path.iterdir()] == ["old"]
