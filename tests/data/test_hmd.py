import io
import re

import numpy as np
import openpyxl
import pytest

import jaxmort as jm

DEATHS, EXPOSURES = "AAA/STATS/Deaths_1x1.txt", "AAA/STATS/Exposures_1x1.txt"
LOGIN = "<!DOCTYPE html>\n<html><body><form>Log in</form></body></html>"


@pytest.mark.parametrize("name", ["hmd", "hmd.zip"])
@pytest.mark.parametrize("layout", ["country", "statistic", "pooled"])
def test_every_layout_as_folder_or_zip(fake, save, layout, name):
    path = save(fake.files(layout) | {"__MACOSX/AAA/Deaths_1x1.txt": "\0", "readme.txt": ""}, name)
    fake.check(jm.read_hmd(path))
    fake.check(jm.read_hmd(str(path), "BBB_N"), ["BBB_N"])
    assert jm.read_hmd(path, ["AAA"], "total").series == (("AAA", "total"),)
    with pytest.raises(jm.DataError, match=r"Unknown population 'CCC'.*AAA, BBB_N"):
        jm.read_hmd(path, "CCC")


def test_parts_of_a_download(fake, save, monkeypatch):
    root = save(fake.files(), "hmd")
    for part in ("AAA", "AAA/STATS", DEATHS, EXPOSURES):
        fake.check(jm.read_hmd(root / part), ["AAA"])
    own = {name[4:]: text for name, text in fake.files().items() if name.startswith("AAA")}
    fake.check(jm.read_hmd(save(own, "AAA (1).zip")), ["AAA"])
    for name, text in fake.files("pooled").items():
        zips = save({name: text}, f"zips/{name.split('/')[0]}.zip").parent
    fake.check(jm.read_hmd(zips))
    monkeypatch.chdir(root / "AAA")
    fake.check(jm.read_hmd("."), ["AAA"])


def test_pooled_rows_in_any_order(fake, save):
    files = {}
    for name, text in fake.files("pooled").items():
        lines = text.splitlines(keepends=True)
        files[name] = "".join(lines[:3] + sorted(lines[3:], key=lambda line: line.split()[1]))
    fake.check(jm.read_hmd(save(files, "hmd")))


def delimited(text, separator, decimal=".", lead=""):
    title, _, *lines = text.splitlines()
    rows = [lead + separator.join(line.replace(".", decimal).split()) for line in lines]
    return "\r\n".join([f'"{title}"' + separator * 4, separator * 4, *rows])


def workbook(rows):
    content = io.BytesIO()
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save(content)
    return content.getvalue()


RESAVED = {
    "crlf": ("txt", lambda text: text.replace("\n", "\r\n")),
    "old mac": ("txt", lambda text: text.replace("\n", "\r")),
    "utf-16": ("txt", lambda text: text.encode("utf-16")),
    "blank lines": ("txt", lambda text: text.replace("\n  2001", "\n\n  2001") + "\n\n"),
    "footnote": ("txt", lambda text: text + "Source: HMD, 2020\n"),
    "decimal commas": ("txt", lambda text: text.replace(".", ",")),
    "quoted lines": ("csv", lambda text: re.sub(r"(?m)^(.+)$", r'"\1"', text)),
    "tabs": ("txt", lambda text: delimited(text, "\t", lead="\t")),
    "commas": ("csv", lambda text: "\ufeff" + delimited(text, ",")),
    "semicolons": ("csv", lambda text: delimited(text, ";", ",")),
    "workbook": ("xlsx", lambda text: workbook([line.split() for line in text.splitlines()])),
    "one column": ("xlsx", lambda text: workbook([line] for line in text.splitlines())),
}


@pytest.mark.parametrize("layout", ["statistic", "pooled"])
@pytest.mark.parametrize("form", RESAVED)
def test_files_that_a_spreadsheet_saved_again(fake, save, form, layout):
    suffix, change = RESAVED[form]
    files = {name[:-3] + suffix: change(text) for name, text in fake.files(layout).items()}
    fake.check(jm.read_hmd(save(files, "hmd")))


def edit_line(number, change):
    def edit(text):
        lines = text.splitlines(keepends=True)
        lines[number - 1] = change(lines[number - 1])
        return "".join(lines)

    return edit


FAULTS = {
    "login page": (lambda text: LOGIN, "is a web page"),
    "empty": (lambda text: "", "is empty"),
    "header only": (lambda text: text[: text.index("  2000")], "has a header but no rows"),
    "cut in a number": (lambda text: text[:-3], "line 447 breaks off"),
    "cut in a line": (lambda text: text[:-40] + "\n", "line 447 has fewer values"),
    "cut in a year": (lambda text: "".join(text.splitlines(True)[:400]), "line 400: 2003 ends"),
    "cut after a year": (lambda text: text[: text.index("  2003")], "deaths cover 2000-2002"),
    "lost row": (edit_line(10, lambda line: ""), "2000 ends with no row for age 6"),
    "duplicate": (edit_line(10, lambda line: line * 2), "line 11: age 6 in 2000 .* line 10"),
    "negative": (edit_line(10, lambda line: line.replace(" 6.10", "-6.10")), "line 10: -6.1"),
    "word": (edit_line(10, lambda line: line.replace(" 6.10", " oops")), "line 10, column 3"),
    "extra value": (edit_line(4, lambda line: line[:-1] + "  1\n"), "line 4 has more values"),
    "lost value": (edit_line(10, lambda line: line.replace(" 6.10", "")), "line 10 has fewer"),
    "mistyped year": (edit_line(10, lambda line: "  20019" + line[6:]), "line 10: 20019 is not"),
    "stray year": (edit_line(10, lambda line: "  2091" + line[6:]), "line 10: .* only row of 2091"),
    "bad age": (edit_line(10, lambda line: line.replace(" 6 ", " ? ")), r"line 10: '\?' is not"),
    "other country": (lambda text: text.replace("of AAA", "of ZZZ"), "one is for Land of ZZZ"),
    "other subject": (lambda text: text.replace("Deaths (", "Death rates ("), "does not fit"),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_faults_name_the_place(fake, save, fault):
    change, message = FAULTS[fault]
    files = fake.files()
    path = save(files | {DEATHS: change(files[DEATHS])}, "hmd")
    with pytest.raises(jm.DataError, match=rf"AAA.STATS.Deaths_1x1\.txt.*{message}"):
        jm.read_hmd(path)
    fake.check(jm.read_hmd(path, "BBB_N"), ["BBB_N"])


def test_pooled_faults_give_the_line_in_the_whole_file(fake, save):
    files = fake.files("pooled")
    name = next(iter(files))
    files[name] = edit_line(600, lambda line: line * 2)(files[name])
    with pytest.raises(jm.DataError, match=r"line 601: .* line 600"):
        jm.read_hmd(save(files, "hmd"))


def test_wrong_paths(fake, save, tmp_path):
    files = fake.files()
    whole = save(files, "whole.zip").read_bytes()
    cases = {
        "does not exist": tmp_path / "absent",
        "is a web page": save(LOGIN, "login.zip"),
        "cut short": save(whole[: len(whole) // 2], "cut.zip"),
        "is damaged": save(whole[:200] + bytes(50) + whole[250:], "damaged.zip"),
        "read_table": save("age,year\n", "own.csv"),
        "holds no Deaths_1x1": save({"AAA/E0per.txt": ""}, "other"),
        "holds no Exposures_1x1": save({DEATHS: files[DEATHS]}, "half"),
        "no Exposures_1x1.txt for AAA": save(
            {k: files[k] for k in files if k != EXPOSURES}, "most"
        ),
        "both hold AAA": save(files | {"old/" + DEATHS: files[DEATHS]}, "twice"),
    }
    for message, path in cases.items():
        with pytest.raises(jm.DataError, match=message):
            jm.read_hmd(path)


def test_unusable_cells_get_zero_weight_and_one_counted_warning(fake, save):
    files = fake.files()
    files[DEATHS] = files[DEATHS].replace(" 5.10", "    .", 1).replace(" 6.10", " 0.00", 1)
    files[EXPOSURES] = files[EXPOSURES].replace("20007.10", "    0.00", 1)
    with pytest.warns(jm.DataWarning) as caught:
        frame = jm.read_hmd(save(files, "hmd"), "AAA", "female").to_frame()
    assert [str(one.message) for one in caught] == [
        "2 cells get zero weight: 1 missing and 1 with no exposure, in AAA female."
    ]
    assert frame[frame.weight == 0][["age", "year"]].to_numpy().tolist() == [[5, 2000], [7, 2000]]


@pytest.mark.parametrize("code", ["BEL", "ISL", "SWE"])
def test_real_files_equal_a_plain_reading(real, hmd, code):
    frame = hmd(code).to_frame().sort_values(["sex", "year", "age"])
    for kind, column in (("Deaths", "deaths"), ("Exposures", "exposure")):
        lines = (real / f"data/hmd/{code}/{kind}_1x1.txt").read_text().splitlines()[3:]
        cells = [line.split()[n] for n in (2, 3) for line in lines]
        np.testing.assert_array_equal(
            frame[column], [np.nan if c == "." else float(c) for c in cells]
        )


def test_all_real_populations(hmd):
    assert len(hmd()) == 90
