import bz2
import gzip
import io
import json
import lzma
import subprocess
import sys
import zipfile
from datetime import datetime

import openpyxl
import pyarrow
import pyarrow.parquet
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from lifeleft.errors import InputError
from lifeleft.files import opening, table

HEADER = ("device", "age", "rms")
ROWS = [
    ("Süd 1", 0, 1.5),
    ("Süd 1", 10, 1.48),
    ("Süd 1", 1000, 2.125),
    ("Süd 2", 0, 1.25),
    ("Süd 2", 10, -0.5),
]


def text(separator=",", end="\n", rows=(HEADER, *ROWS)):
    return "".join(separator.join(map(str, row)) + end for row in rows)


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(saved := io.BytesIO())
    return saved.getvalue()


def parquet(**columns):
    pyarrow.parquet.write_table(pyarrow.table(columns), saved := io.BytesIO())
    return saved.getvalue()


def zipped(**members):
    with zipfile.ZipFile(saved := io.BytesIO(), "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return saved.getvalue()


RECORDS = [dict(zip(HEADER, row, strict=True)) for row in ROWS]
CLEAN = text()
ORDINARY = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "Excel's Unicode text": text("\t", "\r\n").encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "UTF-32": CLEAN.encode("utf-32"),
    "Windows-1252": CLEAN.encode("cp1252"),
    "one stray Windows byte": CLEAN.encode().replace("ü".encode(), b"\xfc", 1),
    "decomposed accents": CLEAN.replace("ü", "u\u0308", 2),
    "no-break space": CLEAN.replace(" ", "\u00a0", 1),
    "old Mac line ends": text(end="\r"),
    "no last line end": CLEAN.rstrip(),
    "semicolons": text(";"),
    "decimal commas": text(";").replace(".", ","),
    "tabs and decimal commas": text("\t").replace(".", ","),
    "bars": text("|"),
    "spaces after commas": text(", "),
    "all quoted": text(rows=[[f'"{cell}"' for cell in row] for row in (HEADER, *ROWS)]),
    "aligned with spaces": text("   ").replace("Süd 1", '"Süd 1"').replace("Süd 2", '"Süd 2"'),
    "separator hint": "sep=;\n" + text(";"),
    "title": "Vibration, all pumps\n\n" + CLEAN,
    "export details": "Device,all\nExported,2026-01-05\nRows,5\n\n" + CLEAN,
    "padded title": "Report 2026;;\n;;\n" + text(";"),
    "group names": ",Service,Sensors\n" + CLEAN,
    "units row": CLEAN.replace("rms\n", "rms\n,h,mm/s\n"),
    "units in headings": CLEAN.replace("age,rms", "Age (h),RMS [mm/s]"),
    "capitals": CLEAN.replace("device,age,rms", " DEVICE ,Age,Rms"),
    "commented header": "# from the logger\n# " + CLEAN + "# end\n",
    "empty rows": CLEAN.replace("\n", "\n\n,,\n  \n"),
    "empty last column": text(end=",\n"),
    "totals": CLEAN + "Total,1020,5.855\nEnd of report\n",
    "two exports joined": text(rows=[HEADER, *ROWS[:2], HEADER, *ROWS[2:]]),
    "newest first": text(rows=[HEADER, *ROWS[::-1]]),
    "rows twice": text(rows=[HEADER, *ROWS, *ROWS]),
    "columns reversed": text(rows=[row[::-1] for row in (HEADER, *ROWS)]),
    "row numbers": text(rows=[("", *HEADER), *((number, *row) for number, row in enumerate(ROWS))]),
    "remarks": text(rows=[(*HEADER, "remark"), *((*row, '"a; b,\nc"') for row in ROWS)]),
    "thousands": CLEAN.replace("1000", '"1,000"'),
    "European thousands": text(";").replace(".", ",").replace("1000", "1.000"),
    "spaced thousands": text(";").replace("1000", "1\u202f000"),
    "typeset minus": CLEAN.replace("-", "−"),
    "unit in each cell": text(rows=[HEADER, *((name, age, f"{rms} mm/s") for name, age, rms in ROWS)]),
    "one name in capitals": CLEAN.replace("Süd 1", "SÜD 1", 1),
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode(), 1),
    "xz": lzma.compress(CLEAN.encode()),
    "zip": zipped(history=CLEAN),
    "JSON Lines": "\n".join(map(json.dumps, RECORDS)) + "\n\n",
    "JSON Lines with a comment": "// pumps\n" + "\n".join(map(json.dumps, RECORDS)),
    "JSON list": json.dumps(RECORDS, indent=1),
    "xlsx": workbook(data=[HEADER, *ROWS]),
    "xlsx with a cover and a title": workbook(
        cover=[["Plant"]], data=[["Pumps"], [], [None, *HEADER], *([None, *row] for row in ROWS)]
    ),
    "xlsx with numbers as text": workbook(
        data=[
            HEADER,
            *((name, f"{age:,}".replace(",", "."), str(rms).replace(".", ",")) for name, age, rms in ROWS),
        ]
    ),
    "Parquet": parquet(**{name: [row[at] for row in ROWS] for at, name in enumerate(HEADER)}),
}


@pytest.mark.parametrize("form", ORDINARY)
@pytest.mark.parametrize(
    "named", [{}, {"device": "device", "age": "age", "signals": ("rms",)}], ids=["found", "named"]
)
def test_an_ordinary_file_reads_like_a_clean_one(reader, form, named):
    assert reader.rows(ORDINARY[form], **named) == ROWS


def test_a_clean_file_needs_no_note(reader):
    assert reader.notes(CLEAN) == ""


@pytest.mark.parametrize(
    ("form", "note"),
    [
        ("Windows-1252", 'line 2: not UTF-8, so read as Windows-1252, which gives "Süd 1"'),
        ("export details", "line 1: skipped 3 lines above the data"),
        ("totals", 'line 7: skipped 2 lines below the data, starting "Total'),
        ("rows twice", "counted once (5 such rows)"),
        ("one name in capitals", 'took "SÜD 1", "Süd 1" as one device'),
    ],
)
def test_what_is_assumed_or_skipped_is_said(reader, form, note):
    assert note in reader.notes(ORDINARY[form])


@pytest.mark.parametrize(
    ("encoding", "name"), [("cp1251", "Насос"), ("gbk", "水泵"), ("cp932", "ポンプ"), ("cp949", "펌프")]
)
def test_another_script_needs_its_encoding_only_where_it_is_used(reader, encoding, name):
    content = f"device,age,rms\n{name},1,2\n".encode(encoding)
    assert 'line 2, column "device"' in reader.rejection(content)
    assert "--encoding" in reader.rejection(content)
    assert reader.rows(content, encoding=encoding) == [(name, 1, 2)]
    assert reader.rows(f"device,age,rms,remark\na,1,2,{name}\n".encode(encoding)) == [("a", 1, 2)]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "is empty"),
        ("device,age,rms\n", "no rows of data"),
        ("device,age,rms\na,1,2.5\na,2,2,6\n", "line 3: 4 cells where 3 are expected"),
        ('device,age,rms\na,1,2\n"a,2,3\na,3,4\n', "line 3: a quotation mark opens a cell"),
        ('device,age,rms,x\na,1,2,"5 in\na,2,3,no\na,3,4,"6 in\n', "line 2: a quotation mark opens a cell"),
        ("1 1 2.5 7\n1 2 2.5 7\n1 3 7\n", "line 3: 3 cells where 4 are expected"),
        ("device,age,rms,rms\na,1,2,3\n", '2 columns that could be "rms"'),
        ("device,age,rms\na,1," + "9" * 200_000, "longer than 131,072"),
        ('{"device": "a", "age": 1, "rms": 2}\n{"device": "a", "age"\n', "line 2: this is not JSON"),
        ('{"device": "a", "age": 1, "rms": 2}\n[1]\n', "line 2: this should be an object"),
        ('{"a":' * 100_000, "nested too deeply"),
        (gzip.compress(CLEAN.encode())[:-9], "cut short"),
        (ORDINARY["xlsx"][:-50], "cut short"),
        (ORDINARY["Parquet"][:-50], "as Parquet"),
        (zipped(a="1", b="2"), "holds 2 files"),
        (b"\xd0\xcf\x11\xe0" + bytes(100), "old .xls workbook"),
        ("<html><table>", "HTML or XML"),
        (bytes(range(256)) * 4, "not a table in a known format"),
    ],
    ids=lambda value: value if len(value) < 45 and isinstance(value, str) else "",
)
def test_a_broken_file_is_rejected_with_its_cause(reader, content, cause):
    assert cause in reader.rejection(content)


def test_files_past_the_limits_are_rejected(reader, monkeypatch):
    assert "the limit is 16,384" in reader.rejection("1," * 20_000 + "1\n")
    monkeypatch.setattr(table, "MAX_CELLS", 10)
    for form in ("clean", "xlsx", "Parquet", "JSON Lines"):
        assert "more than 10 cells" in reader.rejection(ORDINARY[form])
    monkeypatch.setattr(opening, "MAX_BYTES", 1000)
    assert "more than 1,000 bytes" in reader.rejection(gzip.compress(b"1" * 5000))


def test_a_file_without_a_header_has_numbered_columns(reader):
    content = "1 1 -0.5 641.82  \n1 2 0.25 642.15  \n2 1 0.5 642.35  \n"
    assert reader.load(content).history.columns == ("c3", "c4")
    by_number = reader.load(content, device="1", age="2", signals=("4",), conditions=("c3",))
    assert (by_number.age_column, by_number.signals, by_number.conditions) == ("c2", ("c4",), ("c3",))
    assert reader.rows(content, columns=("device", "age", "load", "heat"), signals=("heat",))[2] == (
        "2",
        1,
        642.35,
    )
    assert "--columns" in reader.rejection(content, signals=("heat",))


def test_sheets_that_are_equally_likely_need_a_choice(reader):
    content = workbook(north=[HEADER, *ROWS[:3]], south=[HEADER, *ROWS[3:]])
    assert "--sheet" in reader.rejection(content)
    assert reader.rows(content, sheet="South") == reader.rows(content, sheet="2") == ROWS[3:]
    assert 'only "north", "south"' in reader.rejection(content, sheet="east")


def test_typed_files_keep_their_dates_and_decimal_points(reader):
    times = [datetime(2026, 4, 3), datetime(2026, 4, 4, 6)]
    sheet = workbook(data=[HEADER, (7, times[0], 1.481), (7, times[1], 1.502)])
    columns = parquet(device=[7, 7], age=times, rms=pyarrow.array([1.481, 1.502], pyarrow.float32()))
    for content in (sheet, columns):
        assert reader.rows(content, decimal_comma=True) == [("7", 0, 1.481), ("7", 30, 1.502)]


def test_nested_json_keys_are_joined_and_may_come_late(reader):
    content = '{"device": 1, "age": 1, "vib": {"rms": 2}}\n'
    content += '{"device": 1, "age": 2, "heat": "3", "vib": {"rms": null}}\n'
    assert reader.load(content).history.columns == ("vib.rms", "heat")
    assert reader.rows(content) == [("1", 1, 2, None), ("1", 2, None, 3)]


def test_half_a_character_in_json_is_replaced(reader):
    assert reader.rows('{"device": "a\\ud83d", "age": 1, "\\ud83d": 2}') == [("a?", 1, 2)]


def test_text_files_need_no_extra(tmp_path):
    (tmp_path / "plain.csv").write_text(CLEAN, "utf-8")
    script = (
        "import sys, pathlib; from lifeleft.files.history import Layout, read_history;"
        "read_history(pathlib.Path('plain.csv'), Layout());"
        "print({'scipy', 'openpyxl', 'pyarrow', 'matplotlib'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True) == "set()\n"


PIECES = st.sampled_from(
    [*b',;\t\n\r" .-/:#\0\xff09e{[', b"age", b"failed", b"2026-01-05", b"1e999", b"Total"]
).map(lambda piece: bytes([piece]) if isinstance(piece, int) else piece)


@settings(max_examples=300, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    st.sampled_from(list(ORDINARY)),
    st.lists(st.tuples(st.integers(0, 150), st.integers(0, 9), PIECES), max_size=5),
)
def test_damage_gives_a_sound_history_or_a_message(reader, form, edits):
    content = ORDINARY[form]
    content = content.encode() if isinstance(content, str) else content
    for at, removed, piece in edits:
        content = content[:at] + piece + content[at + removed :]
    try:
        history = reader.load(content).history
    except InputError:
        return
    assert all(history.devices)
    assert len(set(history.devices)) == len(history.devices)
    for device in range(len(history.devices)):
        ages = history.ages[history.span(device)].tolist()
        assert ages == sorted(ages)
        assert 0 <= ages[0] <= ages[-1] < float("inf")
