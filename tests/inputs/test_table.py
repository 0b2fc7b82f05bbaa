import csv
import gzip
import io

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from feederd.inputs.header import Columns
from feederd.inputs.loads import read_loads
from feederd.inputs.problems import MAX_LISTED, Problems
from feederd.inputs.table import Table
from feederd.inputs.text import MIB
from feederd.model.errors import InputError

HOMES = ("café", "b", "c")
PLAIN = "home,kw,kvar\ncafé,1.5,0.25\nb,-2,0\n"


def load(tmp_path, content):
    path = tmp_path / "loads.csv"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return [column.tolist() for column in read_loads(path, HOMES)]


def refusals(tmp_path, content):
    with pytest.raises(InputError) as caught:
        load(tmp_path, content)
    return [(problem.row, problem.cause) for problem in caught.value.problems]


SPELLINGS = {
    **{
        encoding: PLAIN.encode(encoding)
        for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
    },
    "gzip": gzip.compress(PLAIN.encode("utf-16")),
    "stray byte": b"Title \xb0\n" + PLAIN.encode(),
    "crlf": PLAIN.replace("\n", "\r\n"),
    "cr": PLAIN.replace("\n", "\r"),
    "no last line end": PLAIN.strip(),
    "tabs": PLAIN.replace(",", "\t"),
    "pipes": PLAIN.replace(",", " | "),
    "decimal commas": PLAIN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": '"home","kw","kvar"\n"café", "1,5","0,25"\nb,-2,0\n',
    "declared separator": "sep=:\n" + PLAIN.replace(",", ":"),
    "title": "Loads, home by home\n\n" + PLAIN,
    "header case and order": " KVAR ,Home,(kW)\n0.25, CAFÉ ,1.5\n0,B,\N{MINUS SIGN}2\n",
    "empty rows and columns": PLAIN.replace("\n", ",,\n,,,,\n\n"),
    "index column": ",home,kw,kvar\n0,café,1.5,0.25\n1,b,-2,0\n",
    "joined files": "home,kw,kvar\ncafé,1.5,0.25\n\ufeffhome,kw,kvar\nb,-2,0\n",
    "decomposed accent": PLAIN.replace("é", "e\u0301"),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_every_spelling_gives_the_same_loads(tmp_path, spelling):
    assert load(tmp_path, SPELLINGS[spelling]) == [[1.5, -2, 0], [0.25, 0, 0]]


def test_missing_kvar_follows_the_power_factor_and_exports_are_at_unity(tmp_path):
    assert load(tmp_path, "home,kw\nb,9.5\nc,-3\n")[1] == pytest.approx([0, (10**2 - 9.5**2) ** 0.5, 0])


@pytest.mark.parametrize(
    ("content", "row", "cause"),
    [
        ("", None, "empty"),
        ("b,1\n", 1, "expected the header home,kw"),
        ("home,kvar\n", 1, "'kw' is missing"),
        ("home,kw,KW\n", 1, "more than once"),
        ("home,kw,kvars\nb,1,1\n", 1, "did you mean 'kvar'"),
        ("home,kw\nb,1,5\n", 2, "decimal comma"),
        ("home,kw,\nb,1,5\n", 2, "decimal comma"),
        ("home,kw\nb\n", 2, "expected 2 cells, got 1"),
        ("home,kw\nb,\n", 2, "kw: expected a number"),
        ("home,kw\nb,nan\n", 2, "kw: expected a number"),
        ("home,kw\nb,1e999\n", 2, "kw: expected a number"),
        ("home,kw\nb,1_0\n", 2, "kw: expected a number"),
        ("home,kw\nb,1\nB,1\n", 3, "already on row 2"),
        ("home,kw\ncafe,1\n", 2, "did you mean 'café'"),
        ("home,kw\nb\x1b[2J,1\n", 2, r"control characters, got 'b\x1b[2J'"),
        ('home,kw\nb,"1,234"\n', 2, "could mean 1234 or 1.234"),
        ("home;kw\nb;0,5\nc;1.234\n", 3, "could mean 1234 or 1.234"),
        ('home,kw,note\nb,1,"open\nc,2,\n', 2, "quote is not closed"),
        ('home,kw,note\nb,1,"open\nc,2,shut"\n', 2, "quote is not closed"),
        ('Title\n\nhome,kw,note\nb,1,"two\nlines"\n\nc,x,\n', 7, "got 'x'"),
        ("home,kw\nb,1\n\0\0", 3, "NUL"),
        (b"PK\x03\x04rest", None, "Excel"),
        (gzip.compress(PLAIN.encode(), mtime=0)[:-9], None, "cut short"),
        (PLAIN.encode("utf-16")[:-1], None, "damaged UTF-16"),
    ],
)
def test_a_fault_is_named_with_its_line(tmp_path, content, row, cause):
    [(found_row, found_cause)] = refusals(tmp_path, content)
    assert found_row == row
    assert cause in found_cause


def test_long_lists_of_problems_are_cut_and_counted(tmp_path):
    found = refusals(tmp_path, "home,kw\n" + "b\n" * (MAX_LISTED + 7))
    assert len(found) == MAX_LISTED + 1
    assert found[-1] == (None, "and 7 more not listed")


def test_a_folder_or_an_absent_file_is_bad_input(tmp_path):
    for path in (tmp_path, tmp_path / "absent.csv"):
        with pytest.raises(InputError, match="cannot read the file"):
            read_loads(path, HOMES)


def read_cells(path, limit_bytes=8 * MIB):
    problems = Problems()
    blocks = Table(path, Columns(("a", "b")), problems, limit_bytes).blocks()
    rows = [row for each in blocks for row in zip(each.rows, each.cells["a"], each.cells["b"], strict=True)]
    problems.raise_any()
    return rows


def test_size_limits_count_the_text_after_decompression(tmp_path):
    path = tmp_path / "big.gz"
    path.write_bytes(gzip.compress(b"a,b\n" + b"1,2\n" * MIB))
    with pytest.raises(InputError, match="limit of 1 MiB"):
        read_cells(path, MIB)
    path.write_bytes(gzip.compress(b"x" * 2 * MIB))
    with pytest.raises(InputError, match="the line is over"):
        read_cells(path)


def test_cells_line_ends_and_characters_survive_the_seams_between_pieces(tmp_path):
    path = tmp_path / "long.csv"
    path.write_bytes(("a,b\r\n" + "".join(f'{n},"é\r\n€"\r\n' for n in range(90_000))).encode())
    assert read_cells(path) == [(2 + 2 * n, str(n), "é\n€") for n in range(90_000)]


CELLS = st.text('xé1,;|\t" ', max_size=6).map("x".__add__)


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.lists(st.tuples(CELLS, CELLS)), st.sampled_from(",;\t|"), st.sampled_from(["utf-8", "utf-16-le"]))
def test_whatever_the_csv_module_writes_is_read_back(tmp_path_factory, rows, separator, encoding):
    text = io.StringIO()
    csv.writer(text, delimiter=separator).writerows([("a", "b"), *rows])
    path = tmp_path_factory.mktemp("table") / "table.csv"
    path.write_bytes(text.getvalue().encode(encoding))
    assert read_cells(path) == [(line, *row) for line, row in enumerate(rows, start=2)]
