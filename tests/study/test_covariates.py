"""Covariates as people type them."""

import numpy as np
import pytest

from ecgspca import InputError
from ecgspca.study.config import read_study

AGES = [36, 26, 37, 54, 32, 50, 69, 22, 81, 35]


def study_with(folder, cells):
    rows = ["source,x", *(f"{number}.edf,{cell}" for number, cell in enumerate(cells))]
    (folder / "p.csv").write_text("\n".join(rows), "utf-8")
    return read_study({"records": folder / "p.csv", "covariates": "x"})


@pytest.mark.parametrize("unknown", [".", "?", "unknown", "Unknown", " UNK", "n.a.", "not known"])
@pytest.mark.parametrize("known", [["male", "female"], [61, 70]])
def test_an_unknown_value_is_missing_among_words_and_numbers(tmp_path, known, unknown):
    study = study_with(tmp_path, [*known, unknown])
    assert [record.data["x"] for record in study.records] == [*known, ""]


@pytest.mark.parametrize(
    "cells", [("male", "M"), ("female", "f"), ("no", "N"), ("female", "fem"), ("anterior", "ante.")]
)
def test_an_abbreviation_beside_its_word_is_refused(tmp_path, cells):
    with pytest.raises(
        InputError, match=f"row 3: the x '{cells[1]}' may be short for '{cells[0]}'"
    ):
        study_with(tmp_path, cells)


@pytest.mark.parametrize(
    "cells",
    [
        ("I", "II", "III", "IIIa", "IV"),
        ("A", "AB", "B"),
        ("ant", "inf", "none"),
        ("AF", "AFL"),
        "MF",
    ],
)
def test_categories_that_only_begin_alike_stay_apart(tmp_path, cells):
    assert [record.data["x"] for record in study_with(tmp_path, cells).records] == list(cells)


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        ([*AGES, 999], "between 22 and 81, except for 999 in p.csv, row 12."),
        ([300, *AGES], "300 in p.csv, row 2."),
        ([*AGES, 999, -99, 999], "999 in p.csv, row 12, -99 in p.csv, row 13 and 999 in"),
        ([61, 58, 70, 999], "999 in p.csv, row 5."),
        ([0, 0, 0, 0, 0, 0, 1, 9], "9 in p.csv, row 9."),
    ],
)
def test_a_value_far_from_the_rest_is_named_with_its_row(tmp_path, cells, expected):
    (warning,) = study_with(tmp_path, cells).warnings
    assert expected in warning


def test_ordinary_columns_seldom_get_that_warning(tmp_path):
    generator = np.random.default_rng(0)
    columns = [generator.normal(55, 15, size).round() for size in [6, 12, 40] * 10]
    columns += [[0] * 20 + [1], [5, 5, 5], [0, 10, 100] * 4, [61, 80]]
    assert sum(bool(study_with(tmp_path, cells).warnings) for cells in columns) <= 1
