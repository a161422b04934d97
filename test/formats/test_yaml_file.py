import pytest
import yaml
from support.formats import write

from vlp_localizer.formats import yaml_file
from vlp_localizer.formats.limits import MAX_TEXT_BYTES
from vlp_localizer.formats.yaml_file import load_yaml
from vlp_localizer.model.types import InputError


@pytest.fixture(params=["default", "without libyaml"], autouse=True)
def parser(request, monkeypatch):
    if request.param != "default":
        monkeypatch.setattr(yaml_file, "_PARSER", yaml.SafeLoader)


def test_scalars(tmp_path):
    text = "[1e-2, 1E3, -.5, 7, 0x1F, 0101, '12', !!str 3, True, ~, no, 12:30, 2024-01-02]"
    expected = [0.01, 1000.0, -0.5, 7, 31, "0101", "12", "3", True, None, "no", "12:30", "2024-01-02"]
    assert repr(load_yaml(write(tmp_path, "a.yaml", text))) == repr(expected)


def test_anchors_and_merges(tmp_path):
    text = "- &lamp {gain: 2, diameter: 0.1}\n- {gain: 3, <<: *lamp}\n- *lamp\n---\n"
    lamp = {"gain": 2, "diameter": 0.1}
    assert load_yaml(write(tmp_path, "a.yaml", text)) == [lamp, lamp | {"gain": 3}, lamp]


def test_spaces_pasted_from_a_web_page(tmp_path):
    assert load_yaml(write(tmp_path, "a.yaml", "a:\n\xa0\xa0b: [1, 2]")) == {"a": {"b": [1, 2]}}


def test_a_python_tag_runs_nothing(tmp_path):
    text = f"!!python/object/apply:os.mkdir ['{tmp_path}/made']"
    assert load_yaml(write(tmp_path, "a.yaml", text)) == [f"{tmp_path}/made"]
    assert not (tmp_path / "made").exists()


def aliases(levels, width):
    return "a0: &a0 [x]\n" + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n}, ' * width}]\n" for n in range(levels))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (aliases(12, 9), "values, with aliases expanded"),
        (aliases(50, 1), "nested deeper"),
        ("[" * 100_000, "(nested deeper|nesting depth)"),
        ("[" + "1," * 2_000_000 + "]", "limit of 2000000 values$"),
        ("- " * 100_000, "nested deeper"),
        ("&a [*a]", "before &a is complete"),
        ("a: 1\n---\na: 2", "2 YAML documents"),
        ("{[1]: 2}", "key must be a word"),
        ("<<: 3", "followed by a mapping"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not a text file"),
        (b"PK\x03\x04", "spreadsheet"),
    ],
    ids=lambda value: ascii(value[:20]),
)
def test_refusals(tmp_path, text, cause):
    with pytest.raises(InputError, match=f"a.yaml.*{cause}"):
        load_yaml(write(tmp_path, "a.yaml", text))


def test_a_huge_file_a_missing_one_and_a_folder(tmp_path):
    with (tmp_path / "huge.yaml").open("wb") as stream:
        stream.write(b"#" * 2048)
        stream.truncate(MAX_TEXT_BYTES + 1)
    for name, cause in (
        ("huge.yaml", "limit of 32 MiB"),
        ("gone.yaml", "No such file"),
        ("", "Is a directory"),
    ):
        with pytest.raises(InputError, match=cause):
            load_yaml(tmp_path / name)
