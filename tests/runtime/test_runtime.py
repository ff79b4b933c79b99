import _thread
import contextvars
import signal
import sys
import threading
from pathlib import Path

import jax
import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import jaxmort as jm
from jaxmort.runtime import batching, workers
from jaxmort.runtime.compiled import release_if_crowded
from jaxmort.runtime.workers import run_tasks
from tests.helpers import compilations
from tests.runtime.processes import in_new_process


def scaled(row, factor, *, power):
    return {"value": factor * row**power}


@pytest.mark.skipif(not Path("/proc/self/maps").exists(), reason="only Linux has this limit")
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


def test_no_global_setting_changes(small):
    before = dict(jax.config.values)
    jm.fit(jm.LeeCarter(), small).simulate(10, 250).rates()
    assert jax.config.values == before and jax.numpy.zeros(1).dtype == np.float32


def test_blas_is_held_to_one_thread_and_restored():
    def threads(_=None):
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    if not run_tasks(threads, [0])[0]:
        pytest.skip("this BLAS, such as Apple's, has no setting for its threads")
    with threadpool_limits(2, "blas"):
        before = threads()
        assert run_tasks(threads, [0, 1]) == [{1}, {1}]
        assert threads() == before


@pytest.fixture
def four_workers(monkeypatch):
    monkeypatch.setattr(workers, "_cores", lambda: 2)


def test_workers_see_the_callers_contexts_and_leave_none_behind(four_workers):
    mark = contextvars.ContextVar("mark", default=None)

    def seen(_):
        config = jax.config
        settings = config.jax_default_matmul_precision, config.jax_disable_jit
        return mark.get(), np.geterr()["over"], *settings, config.jax_threefry_partitionable

    usual = run_tasks(seen, range(8))
    token = mark.set("mine")
    with (
        np.errstate(over="raise"),
        jax.default_matmul_precision("highest"),
        jax.disable_jit(),
        jax.threefry_partitionable(False),
    ):
        assert set(run_tasks(seen, range(8))) == {("mine", "raise", "highest", True, True)}
    mark.reset(token)
    assert run_tasks(seen, range(8)) == usual == [seen(0)] * 8


def test_the_first_failure_is_raised_and_later_tasks_do_not_start(four_workers):
    started, later_failed = [], threading.Event()

    def work(number):
        started.append(number)
        later_failed.set() if number else later_failed.wait(60)
        raise ValueError(number)

    with pytest.raises(ValueError, match=r"^0$"):
        run_tasks(work, range(1000))
    assert len(started) <= workers.worker_count()


def test_ctrl_c_stops_the_tasks_of_tasks(four_workers):
    steps, interrupted, left = [], threading.Event(), threading.Semaphore(0)
    both_running = threading.Barrier(2, action=_thread.interrupt_main)

    def step(number):
        steps.append(number)
        if number == 0:
            both_running.wait(60)
            interrupted.wait(60)

    def work(_):
        try:
            run_tasks(step, range(1000))
        finally:
            left.release()

    # A test runner that was started in the background ignores the signal.
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            run_tasks(work, range(2))
    finally:
        signal.signal(signal.SIGINT, earlier)
        interrupted.set()
    assert left.acquire(timeout=60) and left.acquire(timeout=60)
    assert steps == [0, 0]
    assert run_tasks(abs, [-1, -2]) == [1, 2]


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere Python does not fork by default")
def test_a_fork_works_before_jax_has_run_and_gets_a_message_after():
    code = """
import os, signal, jax
def in_child():
    if os.fork():
        return os.wait()
    signal.alarm(120)
    from jaxmort.runtime.workers import run_tasks
    try:
        print(run_tasks(lambda n: int(jax.numpy.ones(n).sum()), [1, 2]), flush=True)
    except RuntimeError as error:
        print(error, flush=True)
    os._exit(0)
in_child()
jax.numpy.ones(3).sum().block_until_ready()
in_child()
"""
    before, after = in_new_process(code).stdout.splitlines()
    assert before == "[1, 2]" and after.startswith("JAX hangs in a process forked")
