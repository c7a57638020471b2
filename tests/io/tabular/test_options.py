"""Joined modes, blanks, bad rows, and the cells that are listed without a count."""

import numpy as np
import pytest
import scipy.sparse

import kltf
from kltf.io.interop import as_tensor, read_columns, read_data, read_keys
from tests.helpers import cells, said, texts


def test_joined_modes(read_text):
    text = "a,b,c,count\nx,1,u,2\nx,10,u,3\nx,2,v,0\ny,1,v,4\n"
    tensor = read_text(text, modes="c,a+b")
    assert tensor.modes == ("c", "a+b") and texts(tensor, 1) == ["x+1", "x+2", "x+10", "y+1"]
    assert cells(tensor) == {("u", "x+1"): 2, ("u", "x+10"): 3, ("v", "y+1"): 4}
    named = read_text("a,b,a+b,count\nx,y,own,1\n", modes="a+b,a")
    assert texts(named, 0) == ["own"]
    assert read_text("a,b,c\nx+y,z,u\nx,y+z,u\n", modes="a+b,c").shape == (2, 1)


def test_ignore_in_a_long_table(read_text):
    assert read_text("a,id,b,count\nx,1,y,2\nx,2,y,3\n", ignore="id").total == 5
    with pytest.raises(kltf.DataError, match="no column 'di'"):
        read_text("a,id,b,count\nx,1,y,2\n", ignore="di")


def test_blanks_and_zeros_of_a_long_table():
    data = {"a": list("xxyzx"), "b": [1, 2, 1, 1, 1], "count": [1, 0, None, 2, 0]}
    with pytest.raises(kltf.DataError, match=r"row 3: the count is empty.*--blank zero"):
        as_tensor(data)
    assert read_data(data, blank="zero").zeros().tolist() == [[0, 1], [1, 0]]
    found = read_data(data, blank="unobserved")
    assert (found.zeros().tolist(), found.blanks.tolist()) == ([[0], [1]], [[1], [0]])
    assert found.tensor.shape == (3, 2)
    with pytest.raises(kltf.DataError, match="cannot be kept as unobserved"):
        as_tensor(data, blank="unobserved")
    assert read_data(data | {"count": [0] * 5}, empty_ok=True).zeros().shape == (2, 4)


def test_blanks_and_zeros_of_arrays():
    found = read_data(np.ma.masked_equal([[1, 0], [5, 2]], 5))
    assert (found.zeros().tolist(), found.blanks.tolist()) == ([[0], [1]], [[1], [0]])
    stored = scipy.sparse.coo_array(([0, 3], ([0, 1], [1, 1])), shape=(2, 2))
    assert read_data(stored).zeros().tolist() == [[0], [1]]
    with pytest.raises(kltf.DataError, match="--blank zero"):
        as_tensor([[1, np.nan], [0, 2]])
    assert as_tensor([[1, np.nan], [0, 2]], blank="zero").total == 3


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("z,2024-02-30,1", "'2024-02-30' is no date"),
        ("z,soon,1", "'soon' is no date"),
        ("z,2024-01-05,many", "the count is 'many'"),
        ("z,2024-01-05,-1", "the count is '-1'"),
        ("z,2024-01-05", "has 2 fields"),
        ("z,2024-01-05,1,2", "has 4 fields"),
    ],
)
def test_bad_rows(read_text, row, cause):
    good = "x,2024-01-01,1\ny,2024-01-02,2\nx,2024-01-03,4\n" * 3
    text, modes = f"a,t,count\n{good}{row}\n{good}{row}\n", "a,t:day,t:weekday"
    with pytest.raises(kltf.DataError, match=f"line 11.*{cause}.*--skip-bad-rows"):
        read_text(text, modes=modes)
    tensor = read_text(text, modes=modes, skip_bad_rows=True)
    assert (tensor.shape, tensor.total) == ((2, 3, 3), 42)
    assert "warning: skipped 2 bad rows" in said(tensor) and "line 11" in said(tensor)


@pytest.mark.parametrize(
    "times",
    [
        ("202312312359", "202401020815"),
        ("2023123123", "2024010208"),
        ("20231231235959", "20240102081500"),
        ("20231231T235959Z", "20240102T081500Z"),
        ("1704067199.75", "1704183300"),
        ("[31/Dec/2023:23:59:59 +0000]", "[02/Jan/2024:08:15:00 -0500]"),
        ("45291.9993", "45293.333333333"),
        ("12/31/2023-23:59", "01/02/2024-08:15"),
    ],
)
def test_forms_of_time(read_text, times):
    text = "host,time\n" + "".join(f"h,{time}\n" for time in times)
    hours = texts(read_text(text, modes="host,time:hour"), 1)
    assert hours == ["2023-12-31 23:00:00", "2024-01-02 08:00:00"]


def test_an_impossible_compact_time_is_no_unix_time(read_text):
    with pytest.raises(kltf.DataError, match=r"line 4.*'2024023018' is no date"):
        read_text("h,t\nx,2024013118\nx,2024020118\nx,2024023018\n", modes="h,t:day")


def test_two_colons_separate(read_text):
    ratings = "1::1193::5::978300760\n1::661::3::978302109\n2::661::4::978301968\n"
    assert read_text(ratings, modes="1,2", value=3).total == 12
    with pytest.raises(kltf.DataError, match="seems to hold times"):
        read_text(ratings)
    titled = "user::title::count\n1::Heat (1995)::2\n2::Up, up::3\n"
    assert texts(read_text(titled), 1) == ["Heat (1995)", "Up, up"]
    assert texts(read_text("fe80::1 ff02::2 3\nfe80::2 ff02::2 1\n"), 1) == ["ff02::2"]


def test_a_table_of_keys(tmp_path):
    path, modes = tmp_path / "keys.csv", ("shop", "item", "time:day")
    path.write_text("time,shop,exposure\n2024-01-02 10:00,b,0.5\n2024-01-01 09:00,a,2\n")
    keys = read_keys(path, modes, "exposure")
    assert (keys.modes, keys.coords.tolist()) == ((0, 2), [[1, 0], [1, 0]])
    assert keys.labels[1].dtype == "datetime64[D]" and keys.numbers.tolist() == [0.5, 2]
    assert keys.place(1).endswith("line 3")
    with pytest.raises(kltf.DataError, match="'exposure' is no mode"):
        read_keys(path, modes)
    path.write_text("shop\nNew York\nSan Jose\n")
    assert read_keys(path, modes).labels[0].tolist() == ["New York", "San Jose"]
    assert read_columns({"shop": ["b", "a", "b"]})["shop"].tolist() == ["b", "a", "b"]
