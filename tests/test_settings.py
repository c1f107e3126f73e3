import ast
from pathlib import Path

import numpy as np
import pytest

import ecgspca
from ecgspca import InputError
from ecgspca.settings import Settings, resolve_settings, settings_with_config
from ecgspca.settings.reference import reference_tables

ROOT = Path(__file__).parents[1]


def test_precedence_is_keyword_config_preset_default(tmp_path):
    config = tmp_path / "c.toml"
    config.write_text(
        '[settings]\npreset = "paper"\nrefine = true\nn_components = 5\n', encoding="utf-8"
    )
    settings = settings_with_config(config, {"n_components": 2})
    assert settings.n_components == 2
    assert settings.refine is True
    assert settings.interpolation == "linear"
    assert settings.n_points == 512


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_config_reads_as_editors_save_it(tmp_path, encoding):
    (tmp_path / "c.toml").write_bytes('# Müller\r\nlead = "V5"\r\n'.encode(encoding))
    assert settings_with_config(tmp_path / "c.toml", {}).lead == "V5"


def test_an_annotation_file_is_relative_to_its_config_and_an_extension_is_not(tmp_path):
    for given, expected in (("b.csv", str(tmp_path / "b.csv")), ("atr", "atr"), (".atr", ".atr")):
        (tmp_path / "c.toml").write_text(f'annotations = "{given}"', encoding="utf-8")
        assert settings_with_config(tmp_path / "c.toml", {}).annotations == expected


def test_all_problems_are_listed_with_the_nearest_name():
    with pytest.raises(InputError) as refusal:
        resolve_settings({"n_componets": 2, "start": -1, "method": "spares"})
    lines = str(refusal.value).splitlines()
    assert len(lines) == 3
    assert any("Did you mean 'n_components'" in line for line in lines)
    assert any("'spares'" in line and "'sparse'" in line for line in lines)


@pytest.mark.parametrize(
    "given",
    [
        {"duration": float("nan")},
        {"fs": 0},
        {"n_points": 128},
        {"n_components": 2.5},
        {"n_components": True},
        {"lead": True},
        {"window": True},
    ],
)
def test_a_value_out_of_range_or_of_another_kind_is_refused_by_name(given):
    with pytest.raises(InputError, match=next(iter(given))):
        resolve_settings(given)


def test_words_match_in_any_case_and_numpy_numbers_are_numbers():
    settings = resolve_settings({"preset": "Paper", "method": "STANDARD", "lead": np.int64(1)})
    assert (settings.refine, settings.method, settings.lead) == (False, "standard", 1)


def test_each_setting_has_help_and_is_read_by_the_code_that_computes():
    """The report does not count: its methods paragraph would name a setting that did nothing."""
    package, read = Path(ecgspca.__file__).parent, set()
    for part in ("io", "beats", "pca", "components", "measures", "results"):
        for path in (package / part).rglob("*.py"):
            read |= {
                node.attr
                for node in ast.walk(ast.parse(path.read_text("utf-8")))
                if isinstance(node, ast.Attribute)
                and ast.unparse(node.value).endswith(("settings", "options"))
            }
    # These two act through other settings and through time_scale.
    assert set(Settings.model_fields) - {"preset", "species"} - read == set()
    assert "time_scale" in read
    assert all(field.description for field in Settings.model_fields.values())


def test_the_reference_page_is_current():
    page = (ROOT / "docs/settings.md").read_text(encoding="utf-8")
    assert reference_tables() in page, "run: make docs"
