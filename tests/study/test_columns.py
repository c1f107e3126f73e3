"""A table as it was published, and columns that share a name with a setting."""

import edfio
import numpy as np
import pandas as pd
import pytest

from ecgspca import InputError
from ecgspca.study.config import read_study
from ecgspca.study.writing import resolved_config

TABLE = (
    "Export of 2024\nNo,gruop,File,Age,Sex\n1,x,a.edf,61.0,0\n\n2,y,b.edf,300.0,1\n3,z,c.edf,,2\n"
)
COLUMNS = {
    "id": "no",
    "source": "File",
    "age": {"from": "age", "codes": {"300": ""}},
    "group": {"from": "sex", "codes": {0: "male", "1": "female"}},
}


@pytest.fixture
def read(tmp_path):
    def read(table, **keys):
        (tmp_path / "table.csv").write_text(table, "utf-8")
        return read_study({"records": tmp_path / "table.csv", **keys})

    return read


def read_again(study, folder):
    (folder / "again.toml").write_text(resolved_config(study), "utf-8")
    return read_study(folder / "again.toml")


def test_only_the_chosen_columns_are_read_under_their_new_names_and_decoded(read, tmp_path):
    study = read(TABLE, columns=COLUMNS)
    frame = pd.read_csv(tmp_path / "table.csv", skiprows=1).set_index("No")
    of_frame = read_study({"records": frame, "columns": COLUMNS, "source_root": tmp_path})
    for records in (study.records, of_frame.records, read_again(study, tmp_path).records):
        assert [(r.id, r.source, r.group) for r in records] == [
            ("1", str(tmp_path / "a.edf"), "male"),
            ("2", str(tmp_path / "b.edf"), "female"),
            ("3", str(tmp_path / "c.edf"), "2"),
        ]
        assert [{k: float(v) for k, v in r.data.items()} for r in records] == [{"age": 61}, {}, {}]
    assert str(study.records[1].where) == "table.csv, row 5"


@pytest.mark.parametrize(
    ("table", "columns", "expected"),
    [
        (TABLE, COLUMNS | {"source": "files"}, "does not have. Did you mean 'File'"),
        (TABLE.replace("gruop", "AGE"), COLUMNS, "'age', which stands twice"),
        (TABLE.replace("1,x,", "1,x,y,"), COLUMNS, "row 3: '0' stands beyond the last column"),
        (TABLE, {"id": "no"}, "No column is named source"),
        (TABLE, COLUMNS | {"age": {"from": "age", "code": {}}}, "not allowed under"),
        (TABLE, COLUMNS | {"age": {"from": "age", "codes": {"1": {"5": "a"}}}}, '"9.9"'),
        (TABLE, COLUMNS | {"covariates": ["age"]}, "covariates must stand above the line"),
        (TABLE, ["File"], "columns must be a table"),
        ("", COLUMNS, "The table is empty"),
    ],
)
def test_columns_that_do_not_fit_the_table_are_refused(read, table, columns, expected):
    with pytest.raises(InputError, match=expected):
        read(table, columns=columns)


def test_a_data_frame_may_start_with_a_missing_value():
    frame = pd.DataFrame({"age": pd.array([None, 61], "Int64"), "source": ["a.edf", "b.edf"]})
    assert [record.data for record in read_study({"records": frame}).records] == [{}, {"age": 61}]


def test_columns_need_a_table():
    with pytest.raises(InputError, match="records is not a table"):
        read_study({"records": ["a.edf"], "columns": COLUMNS})


@pytest.mark.parametrize(
    ("title", "cells", "keys", "is_setting", "is_warned"),
    [
        ("Event", ("tilt", "NA"), {}, True, False),
        ("respiration", ("RESP", ""), {}, True, False),
        ("respiration", ("2", ""), {"settings": {"respiration": "1"}}, True, False),
        ("event", ("0", "1"), {}, False, True),
        ("event", ("MI", "none"), {}, False, True),
        ("respiration", ("spontaneous", "ventilated"), {}, False, True),
        ("Event", ("yes", "no"), {}, False, True),
        ("respiration", ("14", "16.5"), {}, False, True),
        ("event", ("death", "alive"), {"covariates": ["event"]}, False, False),
        ("events", ("death", "alive"), {}, False, True),
    ],
)
def test_a_column_of_outcomes_is_not_taken_for_a_setting(
    read, tmp_path, title, cells, keys, is_setting, is_warned
):
    signals = [edfio.EdfSignal(np.arange(500.0), 250, label=name) for name in ("ECG", "RESP")]
    for name in ("a.edf", "b.edf"):
        edfio.Edf(signals, annotations=[edfio.EdfAnnotation(1, None, "Tilt")]).write(
            tmp_path / name
        )
    study = read("source,{}\na.edf,{}\nb.edf,{}\n".format(title, *cells), **keys)
    assert bool(study.warnings) == is_warned
    for first, second in (study.records, read_again(study, tmp_path).records):
        if is_setting:
            name = title.lower()
            assert (getattr(first.settings, name), first.data) == (cells[0], {})
            assert getattr(second.settings, name) == getattr(study.settings, name)
        else:
            assert (first.settings, first.data) == (study.settings, {title: cells[0]})
