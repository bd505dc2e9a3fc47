from pathlib import Path

import pytest

from main.support.errors import InputError, Place
from main.support.yaml_file import Entry, format_yaml, locate, read_yaml


def read(folder, text, encoding="utf-8"):
    (folder / "a.yaml").write_bytes(text.encode(encoding))
    return read_yaml(folder / "a.yaml").plain()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
def test_values_mean_what_was_meant_in_any_encoding(tmp_path, encoding):
    text = "a: [1e3, True, yes, 010, 1:30, 'no', µV]\r\nb: {0: x, null: -1}\r\n"
    expected = {"a": [1000.0, True, True, 10, "1:30", "no", "µV"], "b": {0: "x", None: -1}}
    assert read(tmp_path, text, encoding) == expected
    assert read(tmp_path, format_yaml(expected)) == expected


def test_variables_and_tuples_may_stand_inside_braces(tmp_path):
    found = read(tmp_path, "{dt: ${dt}, a: (3, 3, 3, 3), b: (7,), c: [x${y}]}")
    assert found == {"dt": "${dt}", "a": "(3, 3, 3, 3)", "b": "(7, )", "c": ["x${y}"]}


BOMB = "a0: &a0 [x]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}]\n" for n in range(25))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (BOMB, "100,000 values"),
        ("[" * 100_000, "32 levels"),
        ("a: &a [*a]", "not defined"),
        ("#" * (2 << 20), "larger than"),
        ("a: 1\na: 2", r"a.yaml:2: 'a' is already set on line 1"),
        ("a:\xa01", "no-break space"),
        ("a: !!python/name:print", "not supported"),
    ],
    ids=lambda value: value[:12],
)
def test_refusals(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)


@pytest.mark.parametrize("name", ["sub/a.txt", "sub\\a.txt", " sub/a.txt ", "~/sub/a.txt"])
def test_a_path_is_found_beside_its_file_however_it_is_spelled(tmp_path, monkeypatch, name):
    for folder in ("beside", "working"):
        (tmp_path / folder / "sub").mkdir(parents=True)
        (tmp_path / folder / "sub/a.txt").write_text(folder)
    monkeypatch.chdir(tmp_path / "working")
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(tmp_path / "beside"))
    assert locate(Entry(name, Place(tmp_path / "beside/m.yaml"))).read_text() == "beside"


def test_a_path_of_the_wanted_kind_is_looked_for_in_the_working_directory(tmp_path, monkeypatch):
    (tmp_path / "beside/a").mkdir(parents=True)
    (tmp_path / "a").touch()
    monkeypatch.chdir(tmp_path)
    place = Place(tmp_path / "beside/m.yaml", 3)
    assert locate(Entry("a", place), Path.is_file) == Path("a")
    assert [locate(Entry(name, place)) for name in ("b", "b" * 5000, "\0", "~nobody9/a")] == [
        None
    ] * 4

    def forbidden(path):
        raise PermissionError(13, "Permission denied")

    with pytest.raises(InputError, match=r"m\.yaml:3: cannot look for a: Permission denied"):
        locate(Entry("a", place), forbidden)
