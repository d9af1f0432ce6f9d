import pytest

from flows import InputError
from flows.example import read_starts

EXPECTED = [[0.25, 4.04, -0.5], [2, 3, 0]]
PLAIN = "x,y,u\n0.25,4.04,-0.5\n2,3,0\n"


@pytest.fixture
def read(tmp_path):
    def run(text, encoding="utf-8"):
        (tmp_path / "starts.csv").write_bytes(text.encode(encoding))
        return read_starts(tmp_path / "starts.csv").tolist()

    return run


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"]
)
def test_encodings(read, encoding):
    assert read("Départs\r\n" + PLAIN.replace("\n", "\r\n"), encoding) == EXPECTED


@pytest.mark.parametrize(
    "text",
    [
        "x;y;u\n0,25;4,04;-0,5\n2;3;0\n",
        "0,25;4,04;-0,5\n2;3;0\n",
        "x\ty\tu\n0,25\t4,04\t−0,5\n2\t3\t0",
        'x,y,u\n"0,25","4,04","-0,5"\n2,3,0\n',
        "Starts in x, y, u,,\n,,\nx,y,u\n\n0.25,4.04,-0.5\n,,\n2,3,0\n\n",
        'note, U ,Y,X,\n"a, b\nc",-0.5,4.04,0.25,\n,0,3,2,\n',
        "sep=;\nx0;y0;u0\n2,5E-01;4,04;-,5\n2;+3;0\n",
        "My starts\n0.25,4.04,-0.5\r2,3,0\r",
        "# x y u\n  0.25   4.04  -0.5\n2 3 0\n",
        "id,x,y,u\n#1,0.25,4.04,-0.5\n# skipped,1,9,0\n#2,2,3,0\n",
        ",0.25,4.04,-0.5\n,2,3,0\n",
    ],
)
def test_spreadsheet_forms(read, text):
    assert read(text) == EXPECTED


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no starts"),
        ("x,y,u\n", "no starts"),
        ("x,y\n1,2\n", "no starts"),
        ("1,2,3,0\n", "no starts"),
        ("title\n\nx,y,u\n2,3,0\n0.5,1,0\n", r"row 5: .* xy > 1 fails, since xy = 0\.5"),
        ("x,y,u\n2,3,nan\n", "row 2: .* NaN"),
        ("x,y,u\n2,,0\n", "row 2: y is missing"),
        ("x,y,u\n2,3,zero\n", "row 2: u is 'zero'"),
        ("x,y,u\n0,25,4,04,-0,5\n", "decimal commas"),
        ("x,y,u,X\n2,3,0,1\n", "two columns named x"),
        ("r,theta,u\n2,3,0\n", "row 1 .* neither"),
        ("2,3,O\n2,3,0\n", "row 1 .* neither"),
        ('x,y,u\n0.5,"1,234",0\n', "thousands"),
        ("x,y,u\n#DIV/0!,3,0\n2,3,0\n", "row 2: x is '#DIV/0!'"),
        ("x,y,u\n#N/A,#N/A,#N/A\n2,3,0\n", "row 2: x is '#N/A'"),
        ("PK\x03\x04", "workbook"),
    ],
)
def test_bad_tables_name_the_cause(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)
