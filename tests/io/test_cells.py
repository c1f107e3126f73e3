import csv
import io

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from ecgspca import InputError
from ecgspca.io.cells import named_columns, read_table

CELL = st.sampled_from(["007", "1,5", "a;b", "Müller", 'said "so"', "two\nlines", "", "NA", "a b"])


@settings(max_examples=40)
@given(
    body=st.lists(st.lists(CELL, min_size=3, max_size=3), min_size=1, max_size=5),
    separator=st.sampled_from(",;\t|"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]),
    newline=st.sampled_from(["\n", "\r\n"]),
)
def test_cells_read_back_as_they_were_written(tmp_path_factory, body, separator, encoding, newline):
    rows = [["id", "source", "group"], *body]
    text = io.StringIO()
    csv.writer(text, delimiter=separator, lineterminator=newline).writerows(rows)
    path = tmp_path_factory.mktemp("cells") / "t.csv"
    path.write_bytes(text.getvalue().encode(encoding))
    assert read_table(path).rows == rows


@pytest.mark.parametrize(
    ("text", "rows"),
    [
        ("time_s\n1,5\n2,25\n", [["time_s"], ["1,5"], ["2,25"]]),
        ("sep=;\na;b,c,d\n", [["a", "b,c,d"]]),
        ("A title\n\na;b\n1,5;2,5\n", [["A title", ""], ["", ""], ["a", "b"], ["1,5", "2,5"]]),
        ("", []),
    ],
)
def test_layouts(tmp_path, text, rows):
    (tmp_path / "t.csv").write_text(text, "utf-8")
    assert read_table(tmp_path / "t.csv").rows == rows


def test_a_workbook_reads_as_it_is_shown(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes"])
    sheet = book.create_sheet()
    sheet.append(["id", "source", "age", "used"])
    sheet.append([7, 100, 61.5, True])
    sheet["A2"].number_format = "000"
    book.save(tmp_path / "t.xlsx")
    assert read_table(tmp_path / "t.xlsx").rows[1] == ["007", "100", "61.5", "TRUE"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("id,group\n1,Ασθενής\n".encode("cp1253"), "Line 2 .* code page"),
        ("id,group\n1,ΑΣΘΕΝΗΣ\n2,ΥΓΙΗΣ\n".encode("cp1253"), "Line 2 .* code page"),
        ("id,group\n1,από\n2,κόπωση\n3,πόνος\n".encode("cp1253"), "Line 2 .* code page"),
        ("id,group\n1,חולה\n2,בריא\n".encode("cp1255"), "Line 2 .* code page"),
        ("id,group\n1,꽃밭\n".encode("cp949"), "Line 2 .* code page"),
        ("id,group\n1,Müller\n".encode("mac_roman"), "Line 2 .* code page"),
        ("id,group\n1,Fälle\n".encode("cp850"), "Line 2 .* code page"),
        (b'id,group\n1,"a\n2,b\n3,c\n', "row 2 .* never closed"),
        (b"PK\x03\x04 and no more", "not a readable .xlsx"),
        (bytes(range(256)), "not a table"),
    ],
)
def test_what_cannot_be_read_for_certain_is_refused(tmp_path, content, message):
    (tmp_path / "t.csv").write_bytes(content)
    with pytest.raises(InputError, match=message):
        read_table(tmp_path / "t.csv")


def test_columns_are_found_by_their_titles_under_any_others(tmp_path):
    lines = [
        "Corrections, day 2",
        "End (ms);why;Action;time",
        ";noise;exclude;1:02,5",
        "",
        "9,5;;add;",
        ";;;;;;a remark beside the table",
    ]
    (tmp_path / "t.csv").write_text("\n".join(lines), "utf-16")
    assert read_table(tmp_path / "t.csv").separator == ";"
    columns = named_columns(
        tmp_path / "t.csv", {n: [n] for n in ("action", "time", "end")}, "edits"
    )
    assert columns["action"].cells == ["exclude", "add"]
    assert_allclose(columns["time"].seconds(), [62.5, np.nan])
    assert_allclose(columns["end"].seconds(), [np.nan, 0.0095])
    with pytest.raises(InputError, match="Action is 'exclude' in row 1 of the edits"):
        columns["action"].seconds()


@pytest.mark.parametrize(
    ("encoding", "pairs"),
    [
        ("cp1251", "Контроль/Инфаркт м/ж ИБС/ХСН до/после Здорові/Хворі"),
        ("gbk", "对照组/病例组 男/女 静息/运动 房颤/窦性 张三/李四"),
        ("cp932", "対照群/患者群 男/女 安静/運動 あり/なし ｺﾝﾄﾛｰﾙ/患者"),
        ("cp949", "대조군/환자군 남/여 안정/운동 정상/심근경색 서울/부산"),
        ("cp1252", "Größe/Übung à/é Å/Ø ação/niño O’Brien/m² «é»/±5° ÅÖ/Müller"),
    ],
)
def test_a_few_words_tell_a_tables_code_page(tmp_path, encoding, pairs):
    for pair in pairs.split():
        rows = [["source", "group"], *(["a.edf", word] for word in pair.split("/"))]
        (tmp_path / "t.csv").write_text("\n".join(map(",".join, rows)), encoding)
        assert read_table(tmp_path / "t.csv").rows == rows


def test_a_far_cell_in_a_workbook_brings_no_empty_columns(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["action", None, None, "time"])
    book.active["XFD5000"] = "note"
    book.active["XFD1048576"].number_format = "0.0"
    book.save(tmp_path / "t.xlsx")
    rows = read_table(tmp_path / "t.xlsx").rows
    assert (len(rows), rows[0][:4], rows[-1][-1]) == (5000, ["action", "", "", "time"], "note")
    assert len(rows[0]) < 10
