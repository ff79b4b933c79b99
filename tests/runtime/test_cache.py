import dataclasses
import os
import zlib

import numpy as np
import pytest

import jaxmort as jm
from jaxmort.runtime import cache
from jaxmort.runtime.batching import _run_chunk
from jaxmort.runtime.compiled import _is_own
from tests.runtime.processes import in_new_process

SCRIPT = """
import jax, numpy as np, jaxmort as jm
from jaxmort.extend import map_series
hits = []
jax.monitoring.register_event_listener(lambda event, **_: hits.append(event.endswith("cache_hits")))
jm.enable_compilation_cache()
print(map_series(jax.numpy.linalg.cholesky, 4 * np.ones((1, 1, 1))).item(), any(hits))
"""


def test_the_cache_is_private_and_heals(tmp_path):
    def run():
        done = in_new_process(SCRIPT, JAXMORT_CACHE_DIR=str(tmp_path / "cache"))
        assert "Error reading" not in done.stderr
        return done.stdout.split()

    assert run() == ["2.0", "False"]
    (own,) = (tmp_path / "cache").iterdir()
    assert jm.__version__ in own.name
    assert os.name != "posix" or own.stat().st_mode & 0o077 == 0
    for entry in own.iterdir():
        entry.write_bytes(entry.read_bytes()[:-9])
    assert run() == ["2.0", "False"]
    assert run() == ["2.0", "True"]


def test_a_users_code_is_told_from_our_own():
    class Own(jm.LeeCarter):
        pass

    ours = [1, 1.0, "1", (1, None), jm.LeeCarter(terms=2), jm.APC(), _run_chunk]
    foreign = [Own(), jm.GAPC([np.sqrt]), lambda: 1, np.ones(2), (1, dataclasses.replace)]
    assert all(map(_is_own, ours)) and not any(map(_is_own, foreign))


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
