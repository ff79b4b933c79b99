import dataclasses
import io
import json
import zipfile

import numpy as np
import pandas as pd
import pytest

import jaxmort as jm
from jaxmort.extend import Message, Remedy, Series, register
from jaxmort.models import registry
from jaxmort.results.storage.fit_file import FORMAT
from tests.helpers import from_rates
from tests.results.samples import fit_of, folder_of, results_of

EXPECTED = {
    (number, name): results
    for number in range(1, FORMAT + 1)
    for name, results in json.loads((folder_of(number) / "expected.json").read_text()).items()
}


@pytest.fixture
def saved(small, tmp_path):
    path = tmp_path / "fit.jaxmort"
    jm.fit(jm.LeeCarter(), small).save(path)
    return path


def rewrite(path, name, change):
    with zipfile.ZipFile(path) as archive:
        members = {member: archive.read(member) for member in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for member, content in members.items():
            archive.writestr(member, change(content) if member == name else content)


@pytest.mark.filterwarnings("ignore::jaxmort.errors.ForecastWarning")
@pytest.mark.parametrize(("number", "name"), EXPECTED)
def test_every_format_opens_for_ever(number, name):
    """Once released, these synthetic samples and their results must never be regenerated."""
    saved, expected = jm.load(folder_of(number) / f"{name}.jaxmort"), EXPECTED[number, name]
    fit, found = fit_of(saved), results_of(saved)
    assert fit.summary().status.tolist() == ["converged"] * len(fit.data)
    assert found["parameters"] == pytest.approx(expected["parameters"], rel=1e-12)
    assert found["deaths"] == pytest.approx(expected["deaths"], rel=1e-14)
    np.testing.assert_allclose(found["central"], expected["central"], rtol=1e-7)
    np.testing.assert_allclose(found["upper"], expected["upper"], rtol=1e-7)


def test_ragged_hmd_data_come_back_whole(hmd, tmp_path):
    data = hmd("CHL", "SWE").select(ages=range(20, 96), years=range(1960, 2020)).clip_cohorts(3)
    jm.fit(jm.LeeCarter(), data).save(tmp_path / "fit")
    loaded = jm.load(tmp_path / "fit").data
    assert repr(loaded) == repr(data)
    pd.testing.assert_frame_equal(loaded.reconciliation(), data.reconciliation())
    pd.testing.assert_frame_equal(loaded.to_frame(), data.to_frame())
    for ours, theirs in zip(loaded._series, data._series, strict=True):
        np.testing.assert_equal(dict(ours.extras), dict(theirs.extras))


def test_groups_gaps_labels_and_offsets_come_back(tmp_path):
    rates = np.outer([0.01, 0.02, 0.1], [1.0, 0.9, 0.85, 0.7])
    data = from_rates(rates, ["60-69", "70-79", "80+"], [2000, 2005, 2010, 2015], population="../Å")
    fit = jm.fit(jm.LeeCarter(offset=[0.1, 0.2, 0.3]), data)
    fit.save(tmp_path / "fit")
    loaded = jm.load(tmp_path / "fit")
    assert loaded.model == fit.model
    pd.testing.assert_frame_equal(loaded.forecast(3).life_table(), fit.forecast(3).life_table())


def test_every_truncation_and_any_flipped_number_is_refused(saved):
    whole = saved.read_bytes()
    flipped = bytearray(whole)
    flipped[2000] ^= 1
    for content in [*(whole[:n] for n in range(0, len(whole), 997)), whole[:-1], flipped]:
        saved.write_bytes(content)
        with pytest.raises(jm.DataError, match="truncated, damaged or not"):
            jm.load(saved)


def test_a_newer_format_is_refused(saved):
    rewrite(saved, "manifest.json", lambda text: json.dumps(json.loads(text) | {"format": 99}))
    with pytest.raises(jm.DataError, match=r"format 99, from a newer jaxmort.*Upgrade"):
        jm.load(saved)


def test_no_pickle_and_no_foreign_class_is_loaded(saved):
    whole, pickled = saved.read_bytes(), io.BytesIO()
    np.save(pickled, np.array([{}]), allow_pickle=True)
    rewrite(saved, "arrays/1.npy", lambda _: pickled.getvalue())
    with pytest.raises(jm.DataError, match="allow_pickle"):
        jm.load(saved)
    saved.write_bytes(whole)
    rewrite(saved, "manifest.json", lambda text: text.replace(b"LeeCarter", b"Path"))
    with pytest.raises(jm.DataError, match="Path"):
        jm.load(saved)


def test_overwriting_can_be_forbidden(saved):
    with pytest.raises(FileExistsError):
        jm.load(saved).save(saved, overwrite=False)


class Referring(jm.LeeCarter):
    reference: object = None


def test_a_models_data_and_fits_are_stored_with_their_shock_marks(small, tmp_path, monkeypatch):
    monkeypatch.setattr(registry, "_ENTRIES", dict(registry._ENTRIES))
    register(Referring)
    marked = small.mark_shocks([2003, 2004], half_life=2)
    inner = jm.fit(Referring(reference=marked), small)
    jm.fit(Referring(reference=inner), small).save(tmp_path / "fit")
    loaded = jm.load(tmp_path / "fit").model.reference
    pd.testing.assert_frame_equal(loaded.parameters(), inner.parameters())
    data = loaded.model.reference
    pd.testing.assert_frame_equal(data.to_frame(), small.to_frame())
    pd.testing.assert_frame_equal(data.shocks(), marked.shocks())
    assert data._shocks == marked._shocks and loaded.data._shocks is None


def test_a_note_keeps_its_remedies(small, tmp_path):
    fit = jm.fit(jm.LeeCarter(), small)
    note = Message("Try ", Remedy("ages", range(60, 80)), " or ", Remedy("smooth", True), topic="t")
    fit._blocks[0].estimate.notes[note] = np.ones(len(small), bool)
    fit.save(tmp_path / "fit")
    *_, loaded = jm.load(tmp_path / "fit")._blocks[0].estimate.notes
    assert (loaded, loaded.remedies, loaded.topic) == (note, note.remedies, "t")


def test_a_file_holds_every_field_of_the_data():
    """A new field needs a place in the format before it is listed here."""
    names = {
        field.name for kind in (jm.MortalityData, Series) for field in dataclasses.fields(kind)
    }
    assert names == {
        *("_series", "_ages", "_has_counts", "_clipped", "_source", "_shocks", "_reconciliation"),
        *("population", "sex", "first_year", "listed", "deaths", "exposures", "weights"),
        *("extras", "shock_years", "passing"),
    }
