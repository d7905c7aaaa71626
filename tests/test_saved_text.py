"""Arrays saved as text, with the separators, headers and encodings that programs and spreadsheets write."""

import numpy as np
import pandas
import pytest
from saved import LINE, MOVING, PSI, X, assert_close, cloud, labelled, load

from parlep.errors import InputError


@pytest.fixture
def path(tmp_path):
    return tmp_path / "saved"


def as_text(rows, separator=" ", end="\n"):
    return "".join(separator.join(repr(float(cell)) for cell in row) + end for row in rows)


POINTS = np.column_stack([np.tile(X, 48), np.repeat(X, 48), PSI.T.ravel()])
TEXTS = {
    "blanks": as_text(PSI, "   "),
    "commas": as_text(PSI, ", "),
    "tabs and a last one": as_text(PSI, "\t", "\t\r\n"),
    "decimal commas": as_text(PSI, ";").replace(".", ","),
    "decimal commas and tabs": as_text(PSI, "\t").replace(".", ","),
    "a spreadsheet's empty rows": "\ufeffMy cloud,,\n,,,\n" + as_text(PSI, ",", "\n,,,\n"),
    "comments": "# 48 by 48\n% MATLAB's\n\n" + as_text(PSI, end=" # a row\n\n"),
    "fortran": as_text(PSI).replace("e", "D"),
    "pandas": pandas.DataFrame(PSI).to_csv(),
    "pandas with no index": pandas.DataFrame(PSI).to_csv(index=False),
    "labelled rows": labelled().T.to_pandas().to_csv(),
    "points": as_text(POINTS),
    "points under a header": "# psi  y (um)  x (um)\n" + as_text(POINTS[:, ::-1]),
    "points from pandas": labelled().T.to_dataframe().reset_index().to_csv(),
}


@pytest.mark.parametrize("name", TEXTS)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_text(path, name, encoding):
    path.write_bytes(TEXTS[name].removeprefix("\ufeff" if encoding == "utf-16" else "").encode(encoding))
    assert_close(load(path))


def test_complex_text_and_one_axis(path):
    np.savetxt(path, MOVING)
    assert_close(load(path), MOVING)
    path.write_text(path.read_text().replace("j", "i").replace("(", "").replace(")", ""))
    assert_close(load(path), MOVING)
    line = cloud(X) * np.exp(1j * X)
    for table in (line, line[None], np.column_stack([X, line])):
        np.savetxt(path, table)
        assert_close(load(path, LINE), line)
    np.savetxt(path, np.column_stack([X, line.real, line.imag]), header="x re im")
    assert_close(load(path, LINE), line)
    for table, parts in (([line.real, line.imag], "12"), ([X, line.real, line.imag], "23")):
        np.savetxt(path, np.column_stack(table))
        with pytest.raises(InputError, match=f"real = .*imag = .*{parts[0]}, {parts[1]}"):
            load(path, LINE)
        assert_close(load(path, LINE, real=parts[0], imag=parts[1]), line)


def test_a_flattened_array_needs_its_order(path):
    np.savetxt(path, PSI.ravel("F"))
    with pytest.raises(InputError, match=r"flattened.*axes"):
        load(path)
    assert_close(load(path, axes="yx"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1 2\n\n3 4 5\n", "line 3 has 3 values, but line 1 has 2"),
        ("1,2\n3,four\n", "line 2 has 'four'"),
        ("x y v\n" + as_text(POINTS[1:]), "each point of a grid exactly once"),
        (as_text(PSI, ",").replace(f",{float(PSI[0, 1])!r},", ",,", 1), r"index \[0, 1\].*missing"),
        ("", "not a format"),
    ],
    ids=range(5),
)
def test_wrong_text_is_refused_with_its_place(path, text, message):
    path.write_text(text)
    with pytest.raises(InputError, match=message):
        load(path)
