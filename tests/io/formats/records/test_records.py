import datetime
import json
from collections import Counter

import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import kltf
from tests.counts import write_xlsx
from tests.helpers import cells, said, texts

ZEEK = "#separator \\x09\n#unset_field\t-\n#fields\twho\twhat\tcount\n#types\tstring\tport\tcount\n"
NAMES = ["who", "what", "count"]


def arrow(new, **options):
    def write(path, rows):
        table = pa.table(list(map(list, zip(*rows, strict=True))), NAMES)
        with new(str(path), table.schema, options=pa.ipc.IpcWriteOptions(**options)) as writer:
            writer.write_table(table, max_chunksize=2)

    return write


WRITERS = {
    "JSON Lines": lambda path, rows: path.write_text(
        "".join(json.dumps(dict(zip(NAMES, row, strict=True))) + "\n" for row in rows)
    ),
    "Feather": arrow(pa.ipc.new_file, compression="zstd"),
    "stream": arrow(pa.ipc.new_stream),
    "Excel": lambda path, rows: write_xlsx(path, {"s": [NAMES, *rows]}),
    "Zeek": lambda path, rows: path.write_text(
        ZEEK + "".join(f"{a}\t{b}\t{n}\n" for a, b, n in rows) + "#close\tnow\n", "utf-8"
    ),
}
LABELS = st.sampled_from(["a", 'say "b"', '"c', "d,e", "Zo\u00eb", "f g", "{h}", "NA"])
ROWS = st.lists(st.tuples(LABELS, st.integers(0, 3), st.integers(1, 10**6)), min_size=1, max_size=6)


@pytest.mark.parametrize("kind", WRITERS)
@settings(max_examples=15)
@given(ROWS)
def test_rows_come_back(tmp_path, kind, rows):
    WRITERS[kind](tmp_path / "data", rows)
    right = Counter()
    for who, what, count in rows:
        right[who, what] += count
    assert cells(kltf.read(tmp_path / "data")) == right


@pytest.mark.parametrize("untidy", ["", '{"u": {"id": 7}, "t": null, "n": 0}\n'])
def test_json_keys_may_be_nested_late_or_of_two_types(read_text, untidy):
    early = '{"u": {"id": "a"}, "t": "2024-01-31T23:30:00-05:00", "n": 1}\n' * 2000
    text = early + untidy + '{"n": 2, "t": "2024-02-02", "u": {"id": "b"}, "late": "x"}\n'
    tensor = read_text(text, modes="u.id,late")
    assert cells(tensor) == {("a", "(missing)"): 2000, ("b", "x"): 2}
    assert texts(read_text(early, modes="u.id,t:day"), 1) == ["2024-01-31"]


@pytest.mark.parametrize("line", ['{"a": "x", "b"', "null", "[1]", '{"a":' * 5000])
def test_a_bad_line_of_json(read_text, line):
    text = '{"a": "x", "b": "y"}\n\n' * 2 + line
    with pytest.raises(kltf.DataError, match=r"line 5: .*--skip-bad-rows"):
        read_text(text)
    assert read_text(text, skip_bad_rows=True).total == 2


def test_json_errors_name_their_line_or_their_cause(read_text):
    with pytest.raises(kltf.DataError, match="line 3: the count is '-1'"):
        read_text('{"a": "x", "b": "y", "n": 1}\n\n{"a": "x", "b": "y", "n": -1}\n')
    for indent in (None, 2):
        with pytest.raises(kltf.DataError, match="one JSON document"):
            read_text(json.dumps([{"a": "x", "b": "y"}], indent=indent))


def test_zeek(read_text):
    log = ZEEK.replace("\tcount\n", "\tbytes\n", 1) + "a\t80\t5\n-\t80\t-\n"
    assert cells(read_text(2 * log, modes="who,what")) == {("a", 80): 2, ("(missing)", 80): 2}
    assert read_text(log, modes="who,what", value="bytes", blank="zero").total == 5
    with pytest.raises(kltf.DataError, match="line 7: has 2 fields"):
        read_text(log + "a\t8", modes="who,what")
    with pytest.raises(kltf.DataError, match="#fields change"):
        read_text(log + ZEEK + "a\t80\t5\n", modes="who,what")


def test_a_real_zeek_log(shared_data):
    log = kltf.read(
        shared_data / "field_files/zeek_conn.log", modes="id.orig_h,id.resp_h,id.resp_p"
    )
    assert (log.shape, log.nonzeros, log.total) == ((22, 245, 11), 267, 360)


def test_a_stream_without_its_end_is_doubted(tmp_path, read_text):
    WRITERS["stream"](tmp_path / "a", [("a", 1, 1)])
    assert "may be truncated" in said(read_text((tmp_path / "a").read_bytes()[:-8]))


def test_feather_from_pandas(tmp_path):
    frame = pd.DataFrame({"who": pd.Categorical(["a", "b"]), "what": [1, 2], "count": [3, 4]})
    frame.set_index("who").to_feather(tmp_path / "a")
    assert cells(kltf.read(tmp_path / "a")) == {("a", 1): 3, ("b", 2): 4}


def test_sheets_titles_dates_and_merged_labels(tmp_path):
    rows = [
        ["Visits"],
        [],
        ["who", "when", "n"],
        ["a", ("date", 45322), 1],
        [None, ("date", 45322.75), 2],
    ]
    merged = '<mergeCells><mergeCell ref="A4:A5"/></mergeCells>'
    path = write_xlsx(
        tmp_path / "a.xlsx", {"Empty": [], "Notes": [["Read me"]], "Data": rows}, merged
    )
    times = [datetime.datetime(2024, 1, 31, hour) for hour in (0, 18)]
    assert cells(kltf.read(path)) == {("a", times[0]): 1, ("a", times[1]): 2}
    write_xlsx(path, {"Data": rows, "Bad": [[], NAMES, ["a", 1, 1], ["b", 2, -1]]})
    with pytest.raises(kltf.DataError, match=r"Data, Bad\. Choose with --layer"):
        kltf.read(path)
    with pytest.raises(kltf.DataError, match="sheet Bad, line 4"):
        kltf.read(path, layer="Bad")


def test_a_sheet_with_a_far_corner_is_not_allocated(tmp_path):
    far = '<row><c r="A1"><v>1</v></c><c s="0" r="XFD1048576"><v>1</v></c></row>'
    with pytest.raises(kltf.LimitError, match="1,048,576 rows and 16,384 columns"):
        kltf.read(write_xlsx(tmp_path / "a.xlsx", {"s": far}))
