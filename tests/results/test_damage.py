"""A damaged or edited file is refused at once, or else gives what it gave before."""

import copy
import io
import json
import random
import tracemalloc
import zipfile
from pathlib import Path

import numpy as np
import pytest

import jaxmort as jm

FORMAT_1 = Path(__file__).parent / "format-1"
ODD_VALUES = [None, True, -1, 0, 1, 10**9, 2**70, 0.5, float("nan"), "", "x", [], [[]], {}, [1]]


@pytest.fixture(scope="module")
def whole(small, tmp_path_factory):
    path = tmp_path_factory.mktemp("whole") / "fit.jaxmort"
    jm.fit(jm.LeeCarter(), small.mark_shocks([2019])).save(path)
    return path


def unpack(path):
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    return json.loads(members.pop("manifest.json")), members


def pack(path, manifest, members, compression=zipfile.ZIP_STORED):
    with zipfile.ZipFile(path, "w", compression, compresslevel=1) as archive:
        for name, content in (members | {"manifest.json": json.dumps(manifest)}).items():
            archive.writestr(name, content)
    return path


def as_member(array):
    content = io.BytesIO()
    np.save(content, array)
    return content.getvalue()


def results(path):
    """None for a file that is refused."""
    try:
        fit = jm.load(path)
    except jm.DataError:
        return None
    return fit.summary().to_csv(), fit.forecast(3).life_expectancy(65).to_csv()


def places(value, trail=()):
    if isinstance(value, dict | list):
        for key in value if isinstance(value, dict) else range(len(value)):
            yield (*trail, key)
            yield from places(value[key], (*trail, key))


def edited(manifest, choose):
    """With one entry removed, moved by one, or replaced by an odd value."""
    manifest = holder = copy.deepcopy(manifest)
    *trail, key = choose.choice(list(places(manifest)))
    for step in trail:
        holder = holder[step]
    kind = choose.randrange(3)
    if kind == 0:
        del holder[key]
    elif kind == 1 and type(holder[key]) is int:
        holder[key] += choose.choice([-1, 1])
    else:
        holder[key] = choose.choice(ODD_VALUES)
    return manifest


def test_a_file_that_was_zipped_again_still_opens(whole, tmp_path):
    again = pack(tmp_path / "fit", *unpack(whole), zipfile.ZIP_DEFLATED)
    assert results(again) == results(whole) is not None


def test_no_edit_of_the_manifest_changes_a_result(whole, tmp_path):
    (manifest, members), choose, expected = unpack(whole), random.Random(1), results(whole)
    for _ in range(200):
        path = pack(tmp_path / "fit", edited(manifest, choose), members)
        assert results(path) in (None, expected)


def test_no_changed_byte_changes_a_result(whole, tmp_path):
    content, choose, expected = whole.read_bytes(), random.Random(2), results(whole)
    directory = content.index(b"PK\x01\x02")
    for _ in range(200):
        damaged = bytearray(content)
        for _ in range(choose.randint(1, 3)):
            damaged[choose.randrange(choose.choice([0, directory]), len(content))] ^= (
                1 << choose.randrange(8)
            )
        (tmp_path / "fit").write_bytes(damaged)
        assert results(tmp_path / "fit") in (None, expected)


@pytest.mark.parametrize("name", ["APC", "Ensemble", "SurvivalLink-covariate"])
def test_an_edited_file_of_format_1_is_refused_or_works(name, tmp_path):
    """Without a checksum, an edit to another valid value, such as a year, cannot be seen."""
    (manifest, members), choose = unpack(FORMAT_1 / f"{name}.jaxmort"), random.Random(3)
    for _ in range(60):
        try:
            fit = jm.load(pack(tmp_path / "fit", edited(manifest, choose), members))
        except jm.DataError:
            continue
        assert len(fit.summary()) == 2 and len(fit.parameters()) and repr(fit)


def test_no_array_of_another_shape_or_type_changes_a_result(whole, tmp_path):
    for path in (whole, FORMAT_1 / "LeeCarter.jaxmort"):
        (manifest, members), expected = unpack(path), results(path)
        for name, content in members.items():
            array = np.load(io.BytesIO(content))
            for changed in (array[1:], array[..., 1:], array[None], array.astype("U1")):
                pack(tmp_path / "fit", manifest, members | {name: as_member(changed)})
                assert results(tmp_path / "fit") in (None, expected), name


@pytest.mark.parametrize(
    ("trail", "value", "cause"),
    [
        (("blocks", 0, "width"), 63, "has shape"),
        (("blocks", 0, "width"), 96, "has shape"),
        (("blocks", 0, "width"), 10**8, "width is 100000000"),
        (("blocks", 0, "series"), [0, 0], "no estimate"),
        (("data", "series", 0, "years"), 54, "listed has shape"),
        (("data", "ages", 3), 60, "out of order"),
        (("model", "fields", "terms"), 2, "needs the index kappa1"),
        (("model", "fields", "method"), "other", "method must be"),
        (("model", "class"), "RandomWalk", "has no setting"),
    ],
)
def test_parts_that_disagree_are_named(tmp_path, trail, value, cause):
    manifest, members = unpack(FORMAT_1 / "LeeCarter.jaxmort")
    holder = manifest
    for step in trail[:-1]:
        holder = holder[step]
    holder[trail[-1]] = value
    with pytest.raises(jm.DataError, match=cause):
        jm.load(pack(tmp_path / "fit", manifest, members))


def test_a_small_file_cannot_take_much_memory(tmp_path):
    manifest, members = unpack(FORMAT_1 / "LeeCarter.jaxmort")
    details, header = manifest["blocks"][0]["estimate"]["details"], io.BytesIO()
    np.lib.format.write_array_header_1_0(
        header, {"descr": "<f8", "fortran_order": False, "shape": (2, 10**9)}
    )
    details["extra"] = "arrays/extra.npy"
    cases = {
        "would unpack": (as_member(np.zeros((2, 2 * 10**6))), zipfile.ZIP_DEFLATED),
        "cut short": (header.getvalue(), zipfile.ZIP_STORED),
        "also another's": (as_member(np.zeros((2, 10**4))), zipfile.ZIP_STORED),
    }
    details |= dict.fromkeys(map(str, range(500)), "arrays/extra.npy")
    for cause, (content, compression) in cases.items():
        path = pack(
            tmp_path / "fit", manifest, members | {"arrays/extra.npy": content}, compression
        )
        tracemalloc.start()
        try:
            with pytest.raises(jm.DataError, match=cause):
                jm.load(path)
            assert tracemalloc.get_traced_memory()[1] < 3e6
        finally:
            tracemalloc.stop()
