import zipfile

import pandas as pd
import pytest

import jaxmort as jm

# Made-up figures in the World Bank's layout.
DOWNLOAD = """\
"Data Source","World Development Indicators",

"Last Updated Date","2020-01-01",

"Country Name","Country Code","Indicator Name","Indicator Code","2000","2001","2002",
"Zed, The","ZED","GDP per capita","NY.GDP.PCAP.KD","","1500.25","1600",
"Côte","ABC","GDP per capita","NY.GDP.PCAP.KD","10.5","11.5","",
"""
DATABANK = """\
Series Name,Series Code,Country Name,Country Code,2000 [YR2000],2001 [YR2001],2002 [YR2002]
GDP per capita,NY.GDP.PCAP.KD,Zed,ZED,..,1500.25,1600
GDP per capita,NY.GDP.PCAP.KD,Abc,ABC,10.5,11.5,..
Smoking,SH.PRV.SMOK,Abc,ABC,30,29,28
,,,,,,
Data from database: World Development Indicators,,,,,,
"""
EXPECTED = [["ABC", 2000, 10.5], ["ABC", 2001, 11.5], ["ZED", 2001, 1500.25], ["ZED", 2002, 1600]]


@pytest.fixture
def read(tmp_path):
    def write_and_read(text, codec="utf-8", **options):
        (tmp_path / "gdp.csv").write_bytes(text.encode(codec))
        return jm.read_world_bank(tmp_path / "gdp.csv", **options)

    return write_and_read


@pytest.mark.parametrize("codec", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_download_gives_a_tidy_table(read, codec):
    table = read(DOWNLOAD.replace("\n", "\r\n"), codec)
    assert list(table) == ["population", "year", "gdp"]
    assert table.to_numpy().tolist() == EXPECTED


def test_semicolons_and_decimal_commas(read):
    text = DOWNLOAD.replace('",', '";').replace(".25", ",25").replace(".5", ",5")
    assert read(text).to_numpy().tolist() == EXPECTED


def test_a_databank_export_needs_one_indicator_chosen(read):
    with pytest.raises(jm.DataError, match=r"NY.GDP.PCAP.KD, SH.PRV.SMOK.*indicator="):
        read(DATABANK)
    assert read(DATABANK, indicator="NY.GDP.PCAP.KD").to_numpy().tolist() == EXPECTED
    assert read(DATABANK, name="smoking", indicator="SH.PRV.SMOK")["smoking"].tolist() == [
        30,
        29,
        28,
    ]


def test_the_zip_is_read_without_its_notes(tmp_path):
    with zipfile.ZipFile(tmp_path / "gdp.zip", "w") as archive:
        archive.writestr("Metadata_Country_API.csv", '"Country Code","Region"\n"ABC","South"\n')
        archive.writestr("API_NY.csv", DOWNLOAD)
    assert jm.read_world_bank(tmp_path / "gdp.zip").to_numpy().tolist() == EXPECTED


def test_a_workbook(tmp_path):
    wide = pd.DataFrame(EXPECTED, columns=["Country Code", "year", "value"])
    wide.pivot(index="Country Code", columns="year", values="value").to_excel(tmp_path / "a.xlsx")
    assert jm.read_world_bank(tmp_path / "a.xlsx").to_numpy().tolist() == EXPECTED


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("1500.25", "much", "line 6, column 6.*much"),
        ('"ABC"', '"ZED"', "line 7 is a second row for ZED"),
        ('"ABC"', '""', "line 7 has values but no country code"),
        ('"2001"', '"2000"', "'2000' comes twice"),
        ('"2001"', '"2001Q1"', "is not a year"),
        (',"11.5","",\n', "", "line 7 has fewer values"),
        ("Country Code", "Place", "not a World Bank table"),
    ],
)
def test_damage_is_named(read, old, new, message):
    with pytest.raises(jm.DataError, match=message):
        read(DOWNLOAD.replace(old, new))


def test_a_real_download_matches_pandas(real):
    path = next((real / "data" / "gdp").glob("API_*.csv"))
    wide = pd.read_csv(path, skiprows=4, index_col="Country Code").filter(regex=r"^\d{4}$")
    expected = wide.sort_index().stack().dropna()
    assert jm.read_world_bank(path)["gdp"].tolist() == pytest.approx(expected.tolist(), rel=1e-14)
