import re
import tomllib

import numpy as np
import pandas as pd
import pytest
import wfdb

from ecgspca import InputError
from ecgspca.settings import Settings
from ecgspca.study import check_study, write_template
from ecgspca.study.config import Options, Quality, read_study
from ecgspca.study.writing import resolved_config

TABLE = "id,source,patient,group,start,age\n007,a.edf,01,Größe,1.5,61\n8,b.edf,02,case,,\n"


def study_of(folder, table, name="patients.csv"):
    (folder / name).write_bytes(table if isinstance(table, bytes) else table.encode())
    (folder / "study.toml").write_text(f'records = "{name}"\n[settings]\nstart = 3\n', "utf-8")
    return read_study(folder / "study.toml")


def facts(study):
    return [(r.id, r.source, r.patient, r.group, r.settings, r.data) for r in study.records]


def problems(config, reader=read_study):
    with pytest.raises(InputError) as caught:
        reader(config)
    return str(caught.value).splitlines()[1:]


def write_record(folder, name):
    folder.mkdir(parents=True, exist_ok=True)
    signal = np.sin(np.arange(720.0))[:, None]
    wfdb.wrsamp(name, 360, ["mV"], ["II"], p_signal=signal, fmt=["16"], write_dir=str(folder))


def test_a_table_gives_labels_as_text_and_settings_over_the_shared_ones(tmp_path):
    first, second = study_of(tmp_path, TABLE).records
    assert (first.id, first.patient, first.group, first.data) == (
        "007",
        "01",
        "Größe",
        {"age": "61"},
    )
    assert first.source == str(tmp_path / "a.edf")
    assert (first.settings.start, second.settings.start) == (1.5, 3)


@pytest.mark.parametrize(
    "table",
    [
        TABLE.encode("utf-8-sig"),
        TABLE.encode("cp1252"),
        TABLE.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        TABLE.replace(",", ";").replace("1.5", "1,5"),
        TABLE.replace("id,source,patient,group,start", " ID,Source ,Patient ID,GROUP,Start (s)"),
        "Patients, 2024\n\n" + TABLE.replace("\n", "\n,,,,,\n"),
        TABLE.replace("\n", ",,\n"),
        TABLE.replace("case,,", "case,NA,"),
        TABLE.replace("Größe", "Gro\u0308ße\u00a0"),
        TABLE.replace("a.edf", ".\\a.edf"),
    ],
)
def test_a_table_as_spreadsheets_save_it_reads_the_same(tmp_path, table):
    assert facts(study_of(tmp_path, table)) == facts(study_of(tmp_path, TABLE))


def test_a_workbook_and_a_data_frame_read_the_same(tmp_path, monkeypatch):
    expected = facts(study_of(tmp_path, TABLE))
    frame = pd.read_csv(tmp_path / "patients.csv", dtype={"id": str, "patient": str, "age": str})
    frame.to_excel(tmp_path / "book.xlsx", index=False, startrow=2, startcol=1)
    assert facts(study_of(tmp_path, (tmp_path / "book.xlsx").read_bytes(), "p.xlsx")) == expected
    monkeypatch.chdir(tmp_path)
    for table in (frame, frame.set_index("id")):
        assert facts(read_study({"records": table, "settings": {"start": 3}})) == expected


def test_paths_are_relative_to_the_file_that_they_stand_in(tmp_path):
    (tmp_path / "lists").mkdir()
    table = "source,annotations,corrections\n../a.edf,marks.csv,\nb.edf,atr,mine\n"
    first, second = study_of(tmp_path, table, "lists/p.csv").records
    assert first.source == str(tmp_path / "a.edf")
    assert first.settings.annotations == str(tmp_path / "lists" / "marks.csv")
    assert second.settings.annotations == "atr"
    assert second.settings.corrections == str(tmp_path / "lists" / "mine")


@pytest.mark.parametrize(
    "records",
    ["db", "db/*", "db/*.hea", "db/r*.dat", "**/*.hea", "db/RECORDS", ["db/r2.hea", "db/r10"]],
)
def test_a_folder_pattern_or_list_names_each_record_once(tmp_path, monkeypatch, records):
    root = tmp_path / "trial [1]"
    for name in ("r10", "r2"):
        write_record(root / "db", name)
    (root / "db" / "RECORDS").write_text("r2\nr10\n", "utf-8")
    (root / "db" / "r2.atr").write_bytes(b"\0\0")
    monkeypatch.chdir(root)
    found = read_study({"records": records}).records
    assert [(r.id, r.source) for r in found] == [(n, str(root / "db" / n)) for n in ("r2", "r10")]


def test_a_folder_for_each_group_with_the_same_file_names(tmp_path):
    for group in ("well", "ill"):
        write_record(tmp_path / group, "ecg")
    entries = [{"source": group, "group": group} for group in ("well", "ill")]
    records = read_study({"records": entries, "source_root": tmp_path}).records
    assert [(r.id, r.patient) for r in records] == [("well-ecg",) * 2, ("ill-ecg",) * 2]


def test_segments_of_one_recording_are_one_patient():
    entries = [
        {"source": "a.edf", "condition": c, "start": s} for c, s in (("rest", 0), ("run", 90))
    ]
    rest, run = read_study({"records": entries}).records
    assert (rest.id, run.id, run.settings.start) == ("a-rest", "a-run", 90)
    assert rest.patient == run.patient


def test_a_group_on_one_of_a_patients_rows_holds_for_all(tmp_path):
    study = study_of(tmp_path, "source,patient,group\na,1,ill\nb,1,\nc,,\n")
    assert [record.group for record in study.records] == ["ill", "ill", ""]
    assert "No patient is given for c" in study.warnings[0]


def test_a_records_preset_does_not_override_the_studys_own_settings():
    config = {"records": [{"source": "a", "preset": "paper"}], "settings": {"refine": True}}
    settings = read_study(config).records[0].settings
    assert (settings.alignment, settings.refine) == ("sample", True)


@pytest.mark.parametrize(
    ("table", "expected"),
    [
        ("id,source\na,x\na,y", "row 3: duplicate id 'a', also in patients.csv, row 2"),
        ("id,source\na,x\nA,y", "row 3: the id 'A' would share a folder with 'a'"),
        ("source\nx\nx", "duplicate id 'x'"),
        *((f"id,source\n{name},x", "is a path") for name in ("../a", "/a", "..", "a\\b", "C:a")),
        ("id,source\na,", "row 2: It has no source"),
        ("id,file\na,x", "No column is named source; it has 'id', 'file'"),
        ("", "The table is empty"),
        ("id,source\n", "lists no records"),
        ("source,gruop\nx,a", "Did you mean 'group'?"),
        ("source,Durration\nx,9", "Did you mean 'duration'?"),
        ("source,group,Group\nx,a,b", "'group' stands twice"),
        ("source,group\nx,ill\ny,Ill", "row 3: the group 'Ill' differs from 'ill'"),
        ("source,group\nx,ill,acute", "row 2: 'acute' stands beyond the last column"),
        ("source,patient,group\nx,1,a\ny,1,b", "use condition"),
        ("id,source,patient\n1,x,\n2,y,1", "Fill in its patient"),
        ("source,duration\nx,5 min", "row 2: duration = '5 min' is not allowed"),
        ('source,duration\nx,"1,800"', "can be read in two ways"),
        ("source;duration\nx;1.800", "can be read in two ways"),
        ("source,condition\nx,at rest\ny,at-rest.", "only in letter case or punctuation"),
        ("source,lead,window\nx,all,60", "window takes one lead"),
        ("source\nnowhere/*.edf", "There is no recording in"),
    ],
)
def test_a_faulty_table_is_refused_with_its_row(tmp_path, table, expected):
    with pytest.raises(InputError, match=re.escape(expected)):
        study_of(tmp_path, table)


def test_ordinary_columns_pass_and_doubtful_ones_are_pointed_out(tmp_path):
    names = ["age", "sex", "label", "speed", "education", "QRS duration", "dead", "Subject"]
    study = study_of(tmp_path, f"source,{','.join(names)}\nx{',1' * len(names)}")
    assert list(study.records[0].data) == names
    (warning,) = study.warnings
    assert "'Subject'" in warning and "'patient'" in warning


def variable_of(folder, cells, key="covariates", patients="abcd", separator=","):
    rows = [("source", "patient", "x"), *zip("1234", patients, cells, strict=False)]
    text = "\n".join(separator.join(f'"{cell}"' for cell in row) for row in rows)
    (folder / "p.csv").write_text(text, "utf-8")
    return [r.data["x"] for r in read_study({"records": folder / "p.csv", key: "X"}).records]


@pytest.mark.parametrize(
    ("cells", "options", "expected"),
    [
        (["61", "6,5", "NA", "−1e2"], {}, [61, 6.5, "", -100]),
        (["24,691", "30"], {"separator": ";"}, [24.691, 30]),
        (["1,007", "998.5"], {}, [1007, 998.5]),
        (["none", "statin", "n/a"], {}, ["none", "statin", ""]),
        (["+", "-", ""], {}, ["+", "-", ""]),
        (["61", "", "70", "70"], {"patients": "aabb"}, [61, 61, 70, 70]),
        (["61", "", "70", "75"], {"patients": "aabb"}, [61, "", 70, 75]),
    ],
)
def test_a_covariates_cells_are_read_as_people_type_them(tmp_path, cells, options, expected):
    assert variable_of(tmp_path, cells, **options) == expected


@pytest.mark.parametrize(
    ("cells", "options", "expected"),
    [
        (["61", "<40", "58"], {}, "row 3: x = '<40' is not a number"),
        (["low", "high"], {"key": "predictors"}, "row 2: x = 'low' is not a number"),
        (["998", "1,007"], {}, "row 3: x = '1,007' can be read in two ways"),
        (["male", "Male"], {}, "row 3: the x 'Male' differs from 'male'"),
        (["m", "f"], {"patients": "aa"}, "row 3: patient 'a' has x = 'f', but 'm'"),
        (["NA", "NA"], {}, "The column 'x' has no value"),
    ],
)
def test_a_covariate_that_is_unclear_is_refused(tmp_path, cells, options, expected):
    with pytest.raises(InputError, match=re.escape(expected)):
        variable_of(tmp_path, cells, **options)


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"covariates": ["agee"]}, "Did you mean 'age'?"),
        ({"covariates": ["group"]}, "in every model"),
        ({"covariates": ["age"], "predictors": ["age"]}, "both a covariate and a predictor"),
        ({"measures": ["lead"]}, "is not a number"),
        ({"min_beats": 9}, "must stand below the line [quality]"),
        ({"quality": {"covariates": ["age"]}}, "must stand above the line [quality]"),
        ({"quality": {"min_used_share": 60}}, "min_used_share = 60 is not allowed"),
        ({"quality": {"max_noise": 0.1}}, "Did you mean 'max_noise_rms'?"),
    ],
)
def test_a_faulty_key_of_a_model_or_limit_is_named(keys, expected):
    (line,) = problems({"records": [{"source": "a", "age": 60}]} | keys)
    assert expected in line


def test_a_column_with_a_measures_name_and_a_limit_in_microvolts_are_pointed_out():
    config = {"records": [{"source": "a", "qtc_ms": 400}], "quality": {"max_noise_rms": 50}}
    limit, column = read_study(config | {"covariates": "qtc_ms"}).warnings
    assert "write 0.05" in limit and "write input_qtc_ms" in column
    assert read_study(config | {"covariates": "input_qtc_ms"}).records[0].data == {"qtc_ms": 400}


def test_check_lists_every_problem_at_once(tmp_path):
    write_record(tmp_path, "good")
    config = tmp_path / "study.toml"
    config.write_text(
        """
        nmae = "x"
        duration = 5
        measures = ["total_varability"]
        records = [
            {source = "good", id = "fine"},
            {source = "absent"},
            {source = "good", id = "lead", lead = "V9"},
            {source = "good", id = "late", start = 99},
            {source = "good", id = "marks", annotations = "atr"},
            {source = "good", id = "fine"},
        ]
        [settings]
        wavelett = "haar"
        record_reports = false
        """,
        "utf-8",
    )
    lines = problems(config, check_study)
    expected = [
        "Did you mean 'name'",
        "duration is a setting",
        "Did you mean 'total_variability'",
        "[settings]: Unknown setting 'wavelett'. Did you mean 'wavelet'",
        "record_reports must stand above",
        "entry 2: There is no",
        "no lead 'V9'",
        "entry 4: start = 99",
        "no annotation file 'atr'",
        "entry 6: duplicate id",
    ]
    assert [sum(text in line for line in lines) for text in expected] == [1] * len(lines)


def test_a_fault_in_many_rows_stands_once():
    (line,) = problems({"records": [{"source": f"r{n}", "start": -1} for n in range(500)]})
    assert "entry 1 (also 2, 3, 4, 5, 6 and 494 more)" in line


@pytest.mark.parametrize(
    "config",
    [
        {},
        {"records": 7},
        {"records": [7.5, None, {"source": ["a"]}]},
        {"records": {"source": "a"}},
        {"records": [{"source": "a", "group": ["x"], "settings": 3}]},
        {"records": "absent.csv"},
        {"records": ["a"], "settings": 3},
        {"records": ["a"], "name": 3, "measures": [], "source_root": "absent"},
        ["a"],
        "absent.toml",
        "patients.xlsx",
    ],
)
def test_nonsense_gets_a_message(config):
    with pytest.raises(InputError):
        read_study(config)


def test_the_template_is_valid_and_shows_every_setting_at_its_default(tmp_path):
    path = tmp_path / "new" / "study.toml"
    write_template(path)
    assert check_study(path) == ()
    text = path.read_text("utf-8")
    assert {*Settings.model_fields, *Options.model_fields, *Quality.model_fields} <= {
        "name",
        "adjust",
        *re.findall(r"# (\w+) =", text),
    }
    active = tomllib.loads(re.sub(r"(?m)^# (\w+ = .+)", r"\1", text))
    assert len(active["settings"]) > 20 and read_study(path).settings.adjust
    assert facts(read_study(active)) == facts(read_study(path))


def test_the_template_never_overwrites(tmp_path):
    (tmp_path / "study.toml").write_text("mine", "utf-8")
    with pytest.raises(InputError, match="exists already"):
        write_template(tmp_path / "study.toml")
    assert (tmp_path / "study.toml").read_text("utf-8") == "mine"


def test_the_resolved_config_reads_back_as_the_same_study(tmp_path):
    table = 'source,group,preset,lead,Höhe (cm)\na,"x ""y"" \\ 😀",paper,II,180\nb,z,,,\n'
    study = study_of(tmp_path, table)
    more = {"covariates": ["Höhe (cm)"], "quality": {"min_beats": 9}}
    study = read_study(tomllib.loads(resolved_config(study)) | more)
    again = read_study(tomllib.loads(resolved_config(study)))
    assert facts(again) == facts(study)
    assert (again.options, again.quality) == (study.options, study.quality)
