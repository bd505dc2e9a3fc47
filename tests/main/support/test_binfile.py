import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from main.support.binfile import BinWriter, Header, read_bin
from main.support.errors import InputError

DTYPE = np.dtype([("x", "<f4", (2, 3)), ("one", "|i1", (1,)), ("n", "<i8")])
HEADER = b"name\nx,one,n\n<f4,|i1,<i8$(2,3),(1,),()\n"


def test_written_bytes_are_the_format(tmp_path):
    records = np.frombuffer(bytes(range(DTYPE.itemsize * 3)), DTYPE)
    writer = BinWriter(tmp_path / "a.bin", Header("name", DTYPE))
    writer.append(records)
    writer.close()
    assert (tmp_path / "a.bin").read_bytes() == HEADER + records.tobytes()
    opened = read_bin(tmp_path / "a.bin")
    assert isinstance(opened.records, np.memmap)
    assert not opened.records.flags.writeable
    assert opened.records.tobytes() == records.tobytes()
    assert opened.read(1, 99).tobytes() == records[1:].tobytes()
    with pytest.raises(FileExistsError):
        BinWriter(tmp_path / "a.bin", Header("name", DTYPE))


@pytest.mark.parametrize(
    ("layout", "expected"),
    [
        ("<f4,<i8", [("a", "<f4"), ("b", "<i8")]),
        ("int8, uint8$(2, 3), ( 4 , )\r", [("a", "i1", (2, 3)), ("b", "u1", (4,))]),
    ],
)
def test_other_spellings(layout, expected):
    assert Header.decode(f"s\na,b\n{layout}\n".encode()).dtype == np.dtype(expected)


@pytest.mark.parametrize(
    ("layout", "reason"),
    [
        ("|O", "objects never"),
        ("object", "objects never"),
        ("<f4,<f4", "do not match"),
        ("<f4$(0,)", "empty"),
        ("<f4$(999999999,999999999)", "limit"),
        ("<f4$(-1,)", "shapes"),
        ("<f4$(1 2)", "shapes"),
        pytest.param("<f4$(" + "1" * 80, "shapes", id="many digits"),
        pytest.param("<f4$(" + ("1" + " " * 5000) * 9, "shapes", id="many spaces"),
    ],
)
def test_bad_layouts_are_refused(layout, reason):
    with pytest.raises(ValueError, match=reason):
        Header.decode(f"s\na\n{layout}\n".encode())


@given(st.integers(0, len(HEADER)), st.integers(0, 50), st.binary(max_size=9), st.binary())
def test_any_bytes_give_records_or_an_error(tmp_path_factory, at, dropped, inserted, body):
    path = tmp_path_factory.mktemp("fuzz") / "a.bin"
    content = HEADER[:at] + inserted + HEADER[at + dropped :] + body
    path.write_bytes(content)
    try:
        opened = read_bin(path)
    except InputError as error:
        assert str(path) in str(error)
    else:
        data = content.split(b"\n", 3)[3]
        assert opened.records.tobytes() == data[: len(data) - opened.cut_bytes]
