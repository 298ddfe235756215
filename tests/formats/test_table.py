import gzip

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lobetrim.arrays import phasor
from lobetrim.errors import InputError
from lobetrim.formats.headings import METRES, Layout
from lobetrim.formats.table import read_table
from lobetrim.formats.weights import read_weights

CLEAN = "channel,gain_db,phase_deg\n1,0.0,0.0\n2,-6.5,-90.25\n"
WEIGHTS = [1, 10 ** (-6.5 / 20) * np.exp(-1j * np.radians(90.25))]


def read(folder, data):
    path = folder / "weights.csv"
    path.write_bytes(data if isinstance(data, bytes) else data.encode())
    return read_weights(path, 2)


@pytest.mark.parametrize(
    "data",
    [
        CLEAN,
        *(CLEAN.replace("\n", "\r\n").encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-32")),
        "Channel;Gain (dB);Phase [°]\n1;0;0\n2;-6,5;-90,25\n".encode("cp1252"),
        "sep=;\nWeights, Monday;;\n;;\nCHANNEL;GAIN_DB;PHASE_DEG;Note\n\n1;0;0;main\n;;;\n2;−6,5;−90,25;\n",
        'channel,gain_db,phase_deg\n"1","0","0"\n"2","-6,5","-90,25"',
        "phase_deg\tchannel\tgain_db\r0\t1\t0\r-9.025D+01\t2.0\t-.65E1\r",
        "# by hand\n  channel   gain_db  phase_deg\n   1   0   0\n# and\n   2  -6.5  -90.25\n",
        "# Channel (no.)  Gain [dB]  Phase [ mrad ]\n-------\n1 0 0\n2 -6.5 -1575.15965\n",
        'Channel,Gain,Phase,Note\n,(dB),(deg),\n1,0,0,"two\nlines"\n2,-6.5,-90.25,"stray\n',
        "channel,gain_db,phase_deg\n1,0,0\nchannel,gain_db,phase_deg\n\uff12,\uff0d6.5,\u00a0-90.25\n",
    ],
)
def test_as_people_save_it(tmp_path, data):
    assert read(tmp_path, data) == pytest.approx(WEIGHTS)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ("", "needs a header row"),
        ("channel,gain_db,delay\n1,0,0\n", "phase_deg not found"),
        ("channel,gain,phase_deg\n1,0,0\n", "the unit of 'gain' is not known; name one of db"),
        ("channel;gain_db;phase_deg\n1;0;0\n2;-6;1,250\n", "line 3: .*could mark decimals or thousands"),
        (CLEAN.replace("-90.25", '"1,090.25"'), "line 3: .*with a thousands separator"),
        (CLEAN.replace("2,", "#N/A,"), "line 3: channel is '#N/A'"),
        (CLEAN.replace("2,", "2001,"), "channel 2001 is past the limit of 2000"),
        ("channel,gain_db,phase_deg\n" + 3 * "1,0,10.25\n" + "2,0,1", "line 5: the last number is shorter"),
        ("channel note gain_db phase_deg extra\n1 0 0 7\n", "line 2: has 4 of 5 cells"),
        (b"PK\x03\x04\x14\x00xl/workbook.xml", "a spreadsheet's own file; export the sheet as CSV"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1", "a spreadsheet's own file; export the sheet as CSV"),
        ("channel,gain_db,phase_deg\n", "no rows"),
        (CLEAN + "3,-6", "line 4: has 2 of 3 cells"),
        (CLEAN.replace("-6.5", "-6,5"), "line 3: has 4 cells under 3 headings"),
        ("channel;gain_db;phase_deg\n1;0.5;0\n2;1,234;0\n", "line 3: gain_db is '1,234', but other numbers"),
        (CLEAN.replace("-6.5", "nan"), "line 3: gain_db is 'nan', which is not a number"),
        (CLEAN.replace("-6.5", ""), "line 3: gain_db is empty"),
        (CLEAN.replace("2,", "1,"), "channel 1 is listed twice"),
        (CLEAN.replace("2,", "3,"), "there is no channel 3"),
        (CLEAN.replace("1,", "0,"), "channels count from 1"),
        (b"PK\x03\x04\x00\x00\x08\x08binary\x00\x01", "not a text file|spreadsheet"),
    ],
)
def test_what_cannot_be_read_is_named(tmp_path, data, message):
    with pytest.raises(InputError, match=rf"weights\.csv.*({message})"):
        read(tmp_path, data)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"\n" * 5_000_001, "more than the limit of 5,000,000 lines"),
        (b"channel\n" + b"1" * 100_001, "line 2: is over the limit of 100,000 characters"),
        (gzip.compress(b" " * 2**20) * 300, "its text is larger than the limit of 256 MB"),
    ],
    ids=["lines", "line", "gzip"],
)
def test_limits(tmp_path, data, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, data)


def test_a_file_past_the_limit_is_not_read(tmp_path):
    with (tmp_path / "weights.csv").open("wb") as file:
        file.truncate(256 * 2**20 + 1)
    with pytest.raises(InputError, match=r"weights\.csv: larger than the limit of 256 MB"):
        read_weights(tmp_path / "weights.csv", 2)


@settings(max_examples=60)
@given(
    rows=st.lists(st.tuples(st.integers(-9000, 0), st.integers(-18000, 18000)), min_size=1, max_size=5),
    order=st.permutations(range(3)),
    marks=st.sampled_from([(",", "."), (";", "."), (";", ","), ("\t", ","), ("  ", "."), (" | ", ".")]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]),
    ending=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    title=st.sampled_from(["", "Wägung 3, 4", "# note"]),
    style=st.sampled_from(["{:.2f}", "{:+.2f}", "{:.6E}"]),
)
def test_any_mix_of_habits_gives_the_same_weights(tmp_path_factory, rows, order, marks, encoding, ending, title, style):
    cells = [[str(n), *(style.format(v / 100).replace(".", marks[1]) for v in row)] for n, row in enumerate(rows, 1)]
    lines = [marks[0].join(row[n] for n in order) for row in [["CHANNEL", "Gain (dB)", "Phase [°]"], *cells]]
    file = tmp_path_factory.getbasetemp() / "habits.csv"
    file.write_bytes(ending.join([title, *lines]).encode(encoding))
    assert read_weights(file, len(rows)) == pytest.approx(phasor(*np.transpose(rows) / 100))


@pytest.mark.parametrize("old", ["Sag", "Sag (mm)", 2])
def test_a_renamed_column_keeps_its_unit(tmp_path, old):
    (tmp_path / "a.csv").write_text("x,Sag (mm)\n1,250\n")
    layout = Layout({"x": (), "height": ()}, ["x", "height"], {"height": METRES})
    assert read_table(tmp_path / "a.csv", layout, {"height": old}).numbers("height") == pytest.approx([0.25])
