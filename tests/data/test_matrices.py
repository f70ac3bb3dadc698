import numpy as np
import pytest

from mixgram import InputError
from mixgram.data.io.matrices import check_probabilities, read_matrix

MATRIX = [[0.5, 0.25], [1e-5, 0.0]]


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("0.5 0.25\n1e-5  0\n", None),
        ("\ufeffkn,neural\r\n0.5,0.25\r\n\r\n1e-5,0\r\n", ["kn", "neural"]),
        ('Scores\n"a b";"c"\n0.5;0.25\n1E-05;0\n;\n', ["a b", "c"]),
        ("# Exported: 2024-01-31\nkn;neural\n0,5;0,25\n1e-5;0\n", ["kn", "neural"]),
        pytest.param(
            "0,1\n0.5,0.25\n1e-5,0", ["0", "1"], marks=pytest.mark.filterwarnings("ignore")
        ),
    ],
)
def test_tables_as_people_save_them(tmp_path, text, names):
    (tmp_path / "p.csv").write_bytes(text.encode())
    matrix, header = read_matrix(tmp_path / "p.csv")
    assert (matrix.tolist(), header) == (MATRIX, names)


def test_npy_files_are_read_and_pickles_are_not(tmp_path):
    np.save(tmp_path / "p.npy", MATRIX)
    assert read_matrix(tmp_path / "p.npy")[0].tolist() == MATRIX
    np.save(tmp_path / "q.npy", np.array([{}], object))
    with pytest.raises(InputError, match="not a readable array"):
        read_matrix(tmp_path / "q.npy")


def test_the_size_in_an_npy_header_is_not_trusted(tmp_path):
    np.save(path := tmp_path / "p.npy", MATRIX)
    path.write_bytes(path.read_bytes().replace(b"(2, 2), }" + b" " * 11, b"(900000000000, 2), }"))
    with pytest.raises(InputError, match="not a readable array"):
        read_matrix(path)


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("nan 0.1", "NaN"),
        ("-2.3 -1.0", "logs"),
        ("inf 0.1", "above 1"),
        ("0 0", "zero"),
        ("0.1", "another length"),
        ("0.1 x", "not a row of numbers"),
    ],
)
def test_a_bad_row_is_named_by_its_line(tmp_path, row, cause):
    (tmp_path / "p.txt").write_text(f"0.1 0.2\n\n{row}\n")
    with pytest.raises(InputError, match=f"p.txt, line 3: .*{cause}"):
        read_matrix(tmp_path / "p.txt")


@pytest.mark.parametrize("shape", [(5,), (5, 1), (0, 2), (2, 2, 2), (2, 500)])
def test_a_wrong_shape_is_refused(shape):
    with pytest.raises(InputError, match="its shape is"):
        check_probabilities(np.full(shape, 0.1))
