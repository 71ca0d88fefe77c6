import datetime as dt
import gzip
import io
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bmrlib as bmr
from bmrlib._reading import cells

FOX = Path(__file__).parents[2] / "data" / "rivers" / "fox.csv"
TEXT = FOX.read_text()
HEADER, BODY = TEXT.split("\n", 1)
CLEAN = pd.read_csv(FOX, index_col="year")


def read(content, **options):
    stream = io.StringIO(content) if isinstance(content, str) else io.BytesIO(content)
    return bmr.read_table(stream, **options)


def assert_clean(table):
    pd.testing.assert_frame_equal(table, CLEAN, check_exact=True)


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        page = book.create_sheet(name)
        for row in rows:
            page.append(row)
    book.save(stream := io.BytesIO())
    return stream.getvalue()


def zipped(**members):
    with zipfile.ZipFile(stream := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in members.items():
            archive.writestr(name, text)
    return stream.getvalue()


ROWS = [HEADER.split(","), *map(list, CLEAN.itertuples())]
EUROPEAN = TEXT.replace(",", ";").replace(".", ",")
ORDINARY = {
    **{e: TEXT.encode(e) for e in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    "title in a code page": f"Hochwasser in m³/s, Übersicht\n{TEXT}".encode("cp1252"),
    "Windows line ends": TEXT.replace("\n", "\r\n") + "\x1a",
    "old Mac line ends": TEXT.replace("\n", "\r"),
    "no last line end": TEXT.strip(),
    "tabs": TEXT.replace(",", "\t"),
    "bars": TEXT.replace(",", " | "),
    "aligned with spaces": CLEAN.reset_index().to_string(index=False),
    "semicolons and decimal commas": EUROPEAN,
    "spaces and decimal commas": EUROPEAN.replace(";", " "),
    "declared delimiter": f"sep=;\n{EUROPEAN}",
    "quoted decimal commas": CLEAN.to_csv(decimal=","),
    "padded": TEXT.replace(",", " ,\xa0"),
    "trailing delimiters": TEXT.replace("\n", ",,\n"),
    "trailing delimiters below the header": HEADER + "\n" + BODY.replace("\n", ",\n"),
    "empty first column": "".join(f",{line}\n" for line in TEXT.splitlines()),
    "empty rows": TEXT.replace("\n", "\n\n,,\n"),
    "titles": f"Fox River, Wisconsin\n1918\nStation,4073500\nMade,2024-01-31\n\n{TEXT}",
    "comments": f"# Fox\n# 1918,1950\n{TEXT}# end\n",
    "header as a comment": f"# {TEXT}",
    "groups above the names": f",discharge,discharge\n{TEXT}",
    "units below the names": f"{HEADER}\n,1000 ft³/s,1000 ft³/s\n{BODY}",
    "a rule below the names": f"{HEADER}\n----,----,----\n{BODY}",
    "footers": f'{TEXT}\nMean,3.96,13.3\nTotal,130.7,439.9\n"Source: Gumbel, 1967"\n33 rows\n',
    "joined files": TEXT + "\ufeff" + TEXT,
    "newest first": CLEAN[::-1].to_csv(),
    "row numbers from pandas": CLEAN.reset_index().to_csv(),
    "row numbers from R": CLEAN.reset_index().set_axis(range(1, 34)).to_csv(index_label=False),
    "years as floats": CLEAN.set_axis(CLEAN.index.astype(float)).to_csv(),
    "unnamed years": CLEAN.rename_axis(None).to_csv(),
    "years last": CLEAN.reset_index()[["berlin", "wright", "year"]].to_csv(index=False),
    "water years": CLEAN.rename(index=lambda y: f"{y}/{(y + 1) % 100}").to_csv(),
    "whole lines quoted": "".join(f'"{line}"\n' for line in TEXT.splitlines()),
    "gzip": gzip.compress(TEXT.encode(), mtime=0),
    "zip": zipped(fox=TEXT),
    "workbook": workbook(notes=[["Read me"]], data=[["Fox"], [], *([None, *r] for r in ROWS)]),
    "workbook of text": workbook(data=[line.split(";") for line in EUROPEAN.splitlines()]),
    "workbook of whole lines": workbook(data=[[line] for line in TEXT.splitlines()]),
}


@pytest.mark.parametrize("kind", ORDINARY)
def test_an_ordinary_file_reads_as_the_clean_one(kind):
    assert_clean(read(ORDINARY[kind]))


@pytest.mark.parametrize(
    "mark", ["", "NA", "n/a", "NaN", "null", "None", ".", "..", "-", "—", "?", "#N/A", "#DIV/0!"]
)
def test_marks_for_a_missing_value(mark):
    table = read(f"a,b\n{mark},1\n2,{mark}\n3,4\n")
    np.testing.assert_array_equal(table, [[np.nan, 1], [2, np.nan], [3, 4]])


def test_codes_for_a_missing_value():
    text = "a,b\n-999,-999\n2.5,-1200\n9999,800\n"
    with pytest.warns(bmr.DataWarning, match=r"'a', -999 was taken.*line 2.*missing=\[\]"):
        np.testing.assert_array_equal(read(text), [[np.nan, -999], [2.5, -1200], [np.nan, 800]])
    assert read(text, missing=[])["a"].tolist() == [-999, 2.5, 9999]
    with pytest.warns(bmr.DataWarning, match="'a', 9999 was taken"):
        assert read(text, missing=-999).isna().sum().tolist() == [2, 1]
    assert read("a,b\ndry,1\nDry,2\n3,4\n", missing="dry")["a"].isna().sum() == 2


@pytest.mark.parametrize(
    ("cell", "value"),
    [
        ("−1.5", -1.5),
        ("(1,200.50)", -1200.5),
        ("$(3.25)", -3.25),
        ("-$3.25", -3.25),
        ("3.25-", -3.25),
        ("1,23,456.5", 123456.5),
        ("1.234.567", 1234567),
        ("0,123", 0.123),
        (".5", 0.5),
        ("６．０５", 6.05),
        ("1,5E-3", 0.0015),
        ("1.1%", 0.011),
        ("2.10B", 2.1e9),
        ("-inf", -np.inf),
    ],
)
def test_spellings_of_one_number(cell, value):
    assert read(f"year;volume\n2020;{cell}\n").iloc[0, 0] == value


def test_the_decimal_mark_comes_from_the_column_then_the_file_then_the_user():
    assert read("a;b\n1.234;1\n5.6;2\n")["a"].tolist() == [1.234, 5.6]
    assert read("a;b\n1.234;1,5\n987;2\n")["a"].tolist() == [1234, 987]
    assert read("a,b\n1.234,1\n5.678,2\n")["a"].tolist() == [1.234, 5.678]
    text = "a;b\n1.234;1\n987;2\n"
    with pytest.raises(ValueError, match=r"'1.234' on line 2, which may mean 1.234 or 1234"):
        read(text)
    assert [read(text, decimal=mark).iloc[0, 0] for mark in ".,"] == [1.234, 1234]
    with pytest.raises(ValueError, match=r"'5.6' on line 2.*decimal=','"):
        read("a;b\n5.6;1\n", decimal=",")


def test_single_columns():
    assert read("flow\n6,05\n2,67\n")["flow"].tolist() == [6.05, 2.67]
    assert read("Peak flow\n1 200,5\n980\n")["Peak flow"].tolist() == [1200.5, 980]
    np.testing.assert_array_equal(read("flow\nNA\n1950\n1820\n")["flow"], [np.nan, 1950, 1820])
    assert read("a,b\n6,5\n2,67\n").shape == (2, 2)


def test_files_without_names_or_with_numbers_for_names():
    table = read(BODY)
    assert list(table) == ["column 2", "column 3"]
    assert_clean(table.set_axis(CLEAN.columns, axis=1))
    assert list(read(f"year,04073500,04084500\n{BODY}")) == ["04073500", "04084500"]
    assert read("0,1\n0.5,1.5\n2.5,3.5\n").shape == (2, 2)
    assert read("0,1\n0.5,1.5\n2.5,3.5\n", header_line=0).shape == (3, 2)
    assert list(read("Gauges\n10,20\n0.5,1.5\n", header_line=2)) == ["10", "20"]


def test_measurements_that_look_like_years_stay_measurements():
    table = read("upper,lower\n1950,2010\n1820,1990\n2100,1875\n")
    assert table.shape == (3, 2)
    assert read("Year,a\n1,5\n2,6\n").to_dict() == {"a": {1: 5, 2: 6}}
    assert read(TEXT, date_column=False).shape == (33, 3)


@pytest.mark.parametrize(
    "text",
    [
        "Year,Month,Day,a\n2024,4,1,2\n2024,1,1,1\n",
        "year,month,a\n2024,Jan,1\n2024,Apr,2\n",
        "month,a\n2024-01,1\n2024-04,2\n",
        "month,a\nJan 2024,1\nApr 2024,2\n",
        "quarter,a\n2024Q1,1\n2024Q2,2\n",
        "a,when\n1,01.01.2024\n2,01.04.2024\n",
    ],
)
def test_dates_in_parts_and_periods(text):
    assert read(text)["a"].to_dict() == {pd.Timestamp("2024-01"): 1, pd.Timestamp("2024-04"): 2}


def test_columns_of_text_are_left_out_aloud():
    text = "Water Year,Day of peak,Gauge,Peak  Flow\n2020,2019-11-02,A,5\n2021,2021-03-04,A,6\n"
    with pytest.warns(bmr.DataWarning, match="left out: 'Day of peak', 'Gauge'"):
        assert read(text).to_dict() == {"Peak Flow": {2020: 5, 2021: 6}}
    assert list(read(text, columns=["peak_flow"])) == ["peak_flow"]
    assert read(text, columns="Peak Flow", date_column="day of peak").index[0].year == 2019


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"{TEXT},130.7,439.9\n", "Line 35 was left out"),
        (f"{TEXT}19", "Line 35 was left out"),
        (f"{TEXT}Forecast,4.0,13.0\n", "Line 35 was left out"),
        (TEXT.replace("1919,2.67,13.1", "1919,13.1"), "Line 3 has fewer cells"),
    ],
)
def test_doubtful_lines_draw_a_warning(text, message):
    with pytest.warns(bmr.DataWarning, match=message):
        assert len(read(text)) == 33


@pytest.mark.parametrize(
    ("name", "encoding"), [("Zürich", "cp1252"), ("Расход воды", "cp1251"), ("最大流量", "gbk")]
)
def test_a_name_in_a_code_page(name, encoding):
    content = TEXT.replace("berlin", name).encode(encoding)
    assert read(content, encoding=encoding).columns[0] == name
    with pytest.warns(bmr.DataWarning, match=r"not Unicode.*encoding="):
        table = read(content)
    np.testing.assert_array_equal(table, CLEAN)
    # Four characters are too few to tell the East Asian code pages apart.
    assert table.columns[0] == name or encoding == "gbk"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        (f"{HEADER}\n", "No rows of numbers"),
        ('{"year": [1918]}', "JSON"),
        (b"%PDF-1.7", "PDF"),
        (b"\xd0\xcf\x11\xe0\xa1", r"old \.xls"),
        (bytes(range(256)), "not text"),
        (ORDINARY["workbook"][:900], "cut short"),
        (ORDINARY["gzip"][:90], "cut short"),
        (zipped(a=TEXT, b=TEXT), "archive of 'a', 'b'. Unpack it"),
        (zipped(mimetype="", content=TEXT), "neither an xlsx workbook"),
        (zipped(**{"xl/workbook.xml": "<"}), "damaged workbook"),
        (TEXT.replace("2.67", "2.6x"), r"'berlin' has '2.6x' on line 3.*missing="),
        (TEXT.replace("2.67", "<0.1"), "'<0.1' on line 3"),
        (TEXT.replace("2.67", "2.67M"), "'2.67M' on line 3"),
        (TEXT.replace("6.05", "high"), "'high' on line 2"),
        (TEXT.replace("2.67", "2.67%"), "mixes units"),
        (TEXT.replace("2.67", '"2,67"'), "mixes decimal marks"),
        (TEXT.replace("2.67", "2,67"), "Line 3 has more cells"),
        (TEXT.replace("2.67", '"2.67'), "Line 3 opens a quotation mark"),
        (TEXT.replace("1918", "1918*"), "Line 2 looks like data"),
        (TEXT.replace("1950", "1950*"), "Line 34 looks like data"),
        (TEXT.replace("1919", "191"), "Line 3 has '191' where a year"),
        (TEXT.replace("1919", "1918"), "1918 has two different values.*line 2.*line 3"),
        (TEXT.replace("wright", "berlin"), "Two columns are called 'berlin'"),
        (TEXT + "year,hawk,macon\n1960,1,2\n", "Line 35 has text in the middle"),
        (TEXT.replace(",", " ").replace(" 2.67", ""), "Line 3 has fewer cells"),
        ('a,b\n"1,234",5\n"2,345",6\n', "may mean 1234 or 1.234"),
        ("6,05\n2,67\n", "one value or several"),
        (workbook(a=ROWS, b=ROWS), "Several sheets.*sheet='a'"),
        (workbook(a=[["x", "y"], [1, "=A2*2"]]), "Line 2 has a formula"),
    ],
    ids=lambda value: value[:24] if isinstance(value, str) else "bytes",
)
def test_what_could_be_misread_is_refused(content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


def test_workbooks_keep_their_numbers_and_dates():
    rows = [["day", "a"], [dt.datetime(2024, 2, 1), 1.234], [dt.date(2024, 3, 1), 1 / 3]]
    content = workbook(first=ROWS, Second=rows)
    expected = {pd.Timestamp("2024-02-01"): 1.234, pd.Timestamp("2024-03-01"): 1 / 3}
    assert read(content, sheet="second")["a"].to_dict() == expected
    assert_clean(read(content, sheet=0))
    with pytest.raises(ValueError, match=r"no sheet 'third'.*'first', 'Second'"):
        read(content, sheet="third")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"decimal": ";"}, "decimal must be"),
        ({"dayfirst": "yes"}, "dayfirst must be"),
        ({"delimiter": "tab"}, "one character"),
        ({"encoding": "klingon"}, "unknown"),
        ({"header_line": 99}, "nothing on that line"),
        ({"sheet": "a"}, "no sheets"),
        ({"columns": ["wrigth"]}, "Did you mean 'wright'"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        bmr.read_table(FOX, **options)


@pytest.mark.parametrize(
    ("path", "message"),
    [
        (FOX.with_name("fx.csv"), "no such file.*Did you mean 'fox.csv'"),
        (FOX.parent, "folder"),
        (TEXT, "StringIO"),
        (CLEAN, "not DataFrame"),
    ],
    ids=["misspelt", "folder", "text", "frame"],
)
def test_bad_paths(path, message):
    with pytest.raises(ValueError, match=message):
        bmr.read_table(path)


def test_the_size_limit_holds_after_unpacking(tmp_path, monkeypatch):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(cells.SIZE_LIMIT + 1)
    with pytest.raises(ValueError, match="more than 50 MB"):
        bmr.read_table(tmp_path / "huge.csv")
    monkeypatch.setattr(cells, "SIZE_LIMIT", 10_000)
    for content in (gzip.compress(100 * TEXT.encode()), zipped(fox=100 * TEXT), 100 * TEXT):
        with pytest.raises(ValueError, match="the limit"):
            read(content)


FLOATS = st.floats(-1e12, 1e12)


@settings(max_examples=60, deadline=None, derandomize=True, database=None)
@given(st.lists(st.tuples(FLOATS, FLOATS), min_size=1, max_size=6), st.sampled_from(",;\t"))
def test_what_pandas_writes_comes_back_exactly(rows, delimiter):
    frame = pd.DataFrame(rows, columns=["a", "b"]).assign(c=0.5)
    text = frame.to_csv(sep=delimiter, decimal="," if delimiter == ";" else ".")
    np.testing.assert_array_equal(read(text, missing=[]), frame)


@pytest.mark.filterwarnings("ignore::bmrlib.DataWarning")
@settings(max_examples=150, deadline=None, derandomize=True, database=None)
@given(
    st.lists(st.sampled_from([*',,;\t\n\n\n "#-.a1', "year", "date", "1918", "2.5", "1/2/2024"]))
)
def test_any_text_gives_a_table_or_a_message_of_ours(pieces):
    try:
        assert (read("".join(pieces)).dtypes == "float64").all()
    except ValueError as error:
        assert str(error).endswith((".", "?")), error
