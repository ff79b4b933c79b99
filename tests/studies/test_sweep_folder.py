"""A sweep's folder as stored data: reading it, and recognising the models that wrote it."""

import dataclasses
import json
import shutil
import types
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jaxmort as jm
from jaxmort.extend import map_series
from jaxmort.studies.sweep.fingerprint import fingerprint, holds_code
from jaxmort.studies.sweep.run import read_sweep

# Written by jaxmort 0.1.0 from synthetic data. It must never be regenerated.
RELEASED = Path(__file__).parent / "sweep-0.1.0"
config = types.SimpleNamespace(knot=70)


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_a_folder_of_the_first_release_is_read_and_left_alone(small, tmp_path):
    folder = shutil.copytree(RELEASED, tmp_path / "sweep")
    before = contents(folder)
    found = read_sweep(folder)
    for name in ("fits", "forecasts", "scores"):
        written = pd.read_csv(folder / f"{name}.csv", float_precision="round_trip")
        written = written.fillna({"notes": ""}).astype(getattr(found, name).dtypes)
        pd.testing.assert_frame_equal(getattr(found, name), written, check_exact=True)
    assert found.fits.status.str.startswith("failed").sum() == 4
    assert "Did not converge" in found._repr_html_()
    with pytest.raises(jm.DataError, match=r"different version, 0\.1\.0.*read_sweep"):
        jm.sweep(jm.LeeCarter(), small, out=folder)
    assert contents(folder) == before


@pytest.mark.parametrize(
    "damage",
    ["", "[]", "null", '{"fits": [{}], "forecasts": [], "scores": []}', "[" * 10**5],
    ids=lambda text: text[:9],
)
def test_damage_is_named(tmp_path, damage):
    folder = shutil.copytree(RELEASED, tmp_path / "sweep")
    (folder / "chunks" / "2.json").write_text(damage)
    with pytest.warns(jm.DataWarning, match=r"damaged chunks 2\.json"):
        assert len(read_sweep(folder).fits) == 10
    (folder / "sweep.json").write_text(damage)
    with pytest.raises(jm.DataError, match=r"sweep\.json is damaged"):
        read_sweep(folder)


def test_other_folders_are_refused(tmp_path):
    with pytest.raises(jm.DataError, match=r"has no sweep\.json"):
        read_sweep(tmp_path)
    (tmp_path / "sweep.json").write_text(json.dumps({"format": 99, "version": "9.0"}))
    with pytest.raises(jm.DataError, match=r"newer jaxmort \(9\.0\)"):
        read_sweep(tmp_path)


def test_resuming_replaces_no_table(small, tmp_path):
    jm.sweep(jm.LeeCarter(), small, out=tmp_path, horizon=10)
    (tmp_path / "fits.csv").write_text("with my own remarks")
    before = contents(tmp_path)
    (tmp_path / "forecasts.csv").unlink()
    jm.sweep(jm.LeeCarter(), small, out=tmp_path, horizon=10)
    assert contents(tmp_path) == before


def test_a_model_is_known_by_what_it_computes(small, tmp_path, monkeypatch):
    def sweep(loading):
        return jm.sweep({"own": jm.GAPC([1, loading])}, small, out=tmp_path, horizon=10).forecasts

    def rewritten(ages):
        return np.where(ages > 70, ages - 70, 0)

    first = sweep(lambda ages: np.maximum(ages - config.knot, 0))
    pd.testing.assert_frame_equal(sweep(rewritten), first)
    monkeypatch.setattr(config, "knot", 71)
    before = contents(tmp_path)
    with pytest.raises(jm.DataError, match="own now gives other results for 1990-2019"):
        sweep(lambda ages: np.maximum(ages - config.knot, 0))
    assert contents(tmp_path) == before


def _steeper(kappa):
    return kappa * config.knot / 70


class Steeper(jm.LeeCarter):
    def estimate(self, panel):
        estimate = super().estimate(panel)
        kappa = map_series(_steeper, estimate.indices["kappa"])
        return dataclasses.replace(estimate, indices={"kappa": kappa})


def test_compiled_code_does_not_hide_a_changed_value(small, tmp_path, monkeypatch):
    jm.sweep(Steeper(), small, out=tmp_path, horizon=10)
    jm.sweep(Steeper(), small, out=tmp_path, horizon=10)
    monkeypatch.setattr(config, "knot", 75)
    with pytest.raises(jm.DataError, match="different models"):
        jm.sweep(Steeper(), small, out=tmp_path, horizon=10)


def test_a_fingerprint_holds_settings_and_references_but_no_bytecode(small):
    fit, other = (jm.fit(jm.LeeCarter(), small.select(f"synthetic-{n}")) for n in (1, 2))
    models = [jm.Relative(fit), jm.Relative(other), jm.PooledTrend(small), jm.PooledTrend()]
    assert len(set(map(fingerprint, models))) == 4 and not holds_code(models)
    assert fingerprint(jm.GAPC([np.sqrt])) == fingerprint(jm.GAPC([lambda ages: ages**0.5]))
    assert holds_code(jm.Ensemble({"own": jm.GAPC([np.sqrt])}))
