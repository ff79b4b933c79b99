import dataclasses
import os
import zlib

import jax
import numpy as np
import pytest

import jaxmort as jm
from jaxmort.runtime import cache, programs
from jaxmort.runtime.batching import _run_chunk
from tests.runtime.processes import in_new_process

# One of jaxmort's own programs, which calls LAPACK, and one of the user's.
SCRIPT = """
import jax, numpy as np, jaxmort as jm
from jaxmort.extend import map_series
traced, hits = [], []
jax.monitoring.register_event_duration_secs_listener(
    lambda event, _, **more: traced.append("trace" in event and "_run_chunk" in more["fun_name"])
    if "fun_name" in more else None
)
jax.monitoring.register_event_listener(lambda event, **_: hits.append(event.endswith("cache_hits")))
jm.enable_compilation_cache()
fit = jm.fit(jm.LeeCarter("svd"), jm.synthetic(1, ages=range(60, 64)))
print(fit.summary().deviance.sum(), any(traced))
hits.clear()
print(map_series(lambda row: 2 * row, np.ones(1))[0], any(hits))
"""


def test_the_cache_skips_tracing_and_heals(tmp_path):
    def run():
        done = in_new_process(SCRIPT, JAXMORT_CACHE_DIR=str(tmp_path / "cache"))
        assert "Error reading" not in done.stderr
        return done.stdout.split()

    deviance, *rest = run()
    assert rest == ["True", "2.0", "False"]
    (own,) = (tmp_path / "cache").iterdir()
    assert jm.__version__ in own.name
    assert os.name != "posix" or own.stat().st_mode & 0o077 == 0
    for entry in own.iterdir():
        entry.write_bytes(entry.read_bytes()[:-9])
    assert run() == [deviance, "True", "2.0", "False"]
    assert run() == [deviance, "False", "2.0", "True"]


def test_a_program_is_named_by_all_that_decides_it(tmp_path, monkeypatch):
    class Own(jm.LeeCarter):
        pass

    def name(setting, argument=np.ones(3)):  # noqa: B008
        return programs.Store(tmp_path).name((_run_chunk, setting), (argument,))

    monkeypatch.setattr(programs, "_environment", lambda: "as it is")
    settings = [1, 1.0, True, "1", (1,), jm.LeeCarter(), jm.LeeCarter(terms=2), jm.APC()]
    names = [*map(name, settings), name(1, np.ones(4)), name(1, np.ones(3, int)), name(1, 1.0)]
    with jax.default_matmul_precision("highest"):
        names.append(name(1))
    monkeypatch.setattr(programs, "_environment", lambda: "after an upgrade")
    names.append(name(1))
    assert None not in names and len(set(names)) == len(names)
    foreign = [Own(), jm.GAPC([np.sqrt]), lambda: 1, np.ones(2), dataclasses.replace]
    assert list(map(name, foreign)) == [None] * 5


def test_the_entries_used_longest_ago_go_first(tmp_path, monkeypatch):
    names = ["0.1-jax-1/a-cache", "0.2-jax-1/b.program", "0.2-jax-1/c-cache", "0.1-jax-1/notes"]
    for used, name in enumerate(names):
        path = tmp_path / name
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(zlib.compress(bytes(100), 0))
        os.utime(path, (used, used))
    monkeypatch.setattr(cache, "MOST_BYTES", 250)
    cache._trim(tmp_path)
    assert [(tmp_path / name).exists() for name in names] == [False, True, True, True]


@pytest.mark.skipif(os.name != "posix", reason="Windows has no such modes")
def test_a_shared_folder_is_not_used_as_a_cache(tmp_path):
    tmp_path.chmod(0o777)
    with pytest.warns(UserWarning, match="other users have access"):
        assert jm.enable_compilation_cache(tmp_path) is None
