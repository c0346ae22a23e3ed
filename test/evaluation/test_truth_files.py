"""Truth files, as people and programs save them. The layouts follow each program's own."""

from contextlib import suppress

import numpy as np
import pymap3d
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from ridgekf_node.errors import InputError
from ridgekf_node.evaluation.replay.truth import TruthOptions
from ridgekf_node.evaluation.replay.truth.files import read_truth_file

SECOND = 10**9
START = 1_700_000_000 * SECOND  # 2023-11-14 22:13:20 UTC; second 252818 of GPS week 2288
TURN = Rotation.from_euler("xyz", [0.1, -0.2, 0.7])
QX, QY, QZ, QW = TURN.as_quat()


@pytest.fixture
def read(tmp_path):
    def read(content, name="truth.csv", units=(), **columns):
        path, options = tmp_path / name, TruthOptions(columns=(*columns.items(),), units=units)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_truth_file(path, None, options).usable(options)

    return read


def assert_holds(truth, stamps, values, turn=None):
    assert truth.stamps.tolist() == stamps
    np.testing.assert_allclose(truth.values, values, rtol=0, atol=1e-8)
    if turn:
        assert (Rotation.from_quat(truth.quaternions[0]).inv() * turn).magnitude() < 1e-9


CLEAN = "time,x,y,z\n1700000000.123456789,1.5,-2,0.001\n1700000001.5,2,3,4\n"


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode(),
        CLEAN.encode("utf-16"),
        CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
        CLEAN.replace("\n", "\r").encode(),
        CLEAN.replace(",", ";").replace(".", ",").encode(),
        CLEAN.replace(",", "\t").encode(),
        CLEAN.replace(",", ", ").replace("0.001", "1E-3").replace("-2", "\N{MINUS SIGN}2").encode(),
        ("# Messung für Halle 2\n\n" + CLEAN.replace(",", " ")).encode("cp1252"),
        (
            "Survey\n,,,\n" + CLEAN.replace("time,x,y,z", '"Time (s)","X [m]",Y,Z') + ",,,\n"
        ).encode(),
        CLEAN.partition("\n")[2].replace(",", "  ").encode(),
        b"z,note,t,y,x\n0.001,a,1700000000123456789,-2,1.5\n4,b,1700000001500000000,3,2\n",
    ],
)
def test_a_file_is_read_however_it_was_saved(read, content):
    stamps = [1700000000123456789, 1700000001500000000]
    assert_holds(read(content), stamps, [[1.5, -2, 0.001], [2, 3, 4]])


@pytest.mark.parametrize(
    "content",
    [
        "t,x_mm,y_mm\n0,1500,-2000\n1,0,3000",
        "t,X [cm],Y [cm]\n0,150,-200\n1,0,300",
        "t,x,y\ns,mm,mm\n0,1500,-2000\n1,0,3000\nTotal,1500,1000",
        't,x (mm),y (mm)\n0,"1,500.0","-2,000"\n1,0,"3,000"',
        "t;x (mm);y (mm)\n0;1.500,0;-2.000\n1;0;3.000,0",
        "t,east,north,var_x,vel_y\n0,1.5,-2,9,9\n0.5,n/a,,9,9\n1,0,3,9,9",
        "time_ms,positionX,positionY,z\n0,1.5,-2,\n1000,0,3,",
        "Time (ms since epoch),x_true in mm,y_true in mm\n0,1500,-2000\n1000,0,3000",
        "0 1.5 -2\n1 0 3",
        "0 1,5 -2\n1 0,0 3",
    ],
)
def test_x_and_y_alone_in_any_unit(read, content):
    assert_holds(read(content), [0, SECOND], [[1.5, -2], [0, 3]])


@pytest.mark.parametrize(
    ("heading", "first", "second"),
    [
        ("time", "1700000000000", "1700000000500"),
        ("time", "1700000000000000", "1700000000500000"),
        ("Time (µs)", "1700000000000000", "1700000000500000"),
        ("sec,nanosec", "1700000000,0", "1700000000,500000000"),
        ("time", "2023-11-14T22:13:20Z", "2023-11-14T22:13:20.5Z"),
        ("time", "2023-11-15 03:43:20+05:30", "2023-11-14 17:13:20.500-0500"),
        ("date,time", "14.11.2023,22:13:20", "14/11/2023,22:13:20.5"),
        ("gps_time", "1384035218", "1384035218.5"),
        ("gps_week,tow", "2288,252818", "2288,252818.5"),
        ("week,seconds", "2288,252818", "2288,252818.5"),
    ],
)
def test_each_form_of_time(read, heading, first, second):
    truth = read(f"{heading},x,y\n{first},1,2\n{second},3,4\n")
    assert truth.stamps.tolist() == [START, START + SECOND // 2]


def test_gps_time_had_fewer_leap_seconds_in_2013(read):
    truth = read("GPST,x,y\n2013/01/10 00:00:16,1,2\n2017/01/01 00:00:18,3,4")
    assert truth.stamps.tolist() == [1357776000 * SECOND, 1483228800 * SECOND]


DEGREES = "latitude(deg) longitude(deg) height(m)", "47.5 -0.25 400"
ECEF = " ".join(map(str, pymap3d.geodetic2ecef(47.5, -0.25, 400)))


@pytest.mark.parametrize(
    ("system", "time", "headings", "place"),
    [
        ("GPST", "2023/11/14 22:13:3{}.000", *DEGREES),
        ("GPST", "2288 25281{}.000", *DEGREES),
        ("UTC", "2023/11/14 22:13:2{}.000", *DEGREES),
        ("JST", "2023/11/15 07:13:2{}.000", *DEGREES),
        ("GPST", "2288 25281{}.000", "x-ecef(m) y-ecef(m) z-ecef(m)", ECEF),
        (
            "GPST",
            "2288 25281{}.000",
            "latitude(d'\") longitude(d'\") height(m)",
            "47 30 00.00000 -0 15 00.00000 400",
        ),
    ],
)
def test_rtklib(read, system, time, headings, place):
    digits = "89" if system == "GPST" else "01"
    text = (
        "% program   : RTKPOST\n% (lat/lon/height=WGS84/ellipsoidal,Q=1:fix,ns=# of satellites)\n"
        f"%  {system}   {headings}  Q  ns   sdn(m)   sde(m) age(s)  ratio\n"
    ) + "".join(f"{time.format(digit)}  {place}  1  12  0.01  0.01  1.0  9.9\n" for digit in digits)
    truth = read(text, "truth.pos")
    assert truth.is_geodetic
    assert_holds(truth, [START, START + SECOND], [[47.5, -0.25, 400]] * 2)


EUROC = (
    "#timestamp, p_RS_R_x [m], p_RS_R_y [m], p_RS_R_z [m], q_RS_w [], q_RS_x [], "
    "q_RS_y [], q_RS_z [], v_RS_R_x [m s^-1], b_w_RS_S_x [rad s^-1]"
)
XYZW = f"{QX},{QY},{QZ},{QW}"
POSE = [
    f"pose.{name}"
    for name in [*map("position.".__add__, "xyz"), *map("orientation.".__add__, "xyzw")]
]


@pytest.mark.parametrize(
    ("header", "row"),
    [
        (
            EUROC,
            f"170000000{{0}}000000000,1,2,3,{QW},{QX},{QY},{QZ},9,9",
        ),
        (  # rostopic echo -p, of an Odometry
            "%time,field.header.stamp,field.header.frame_id,field.twist.twist.linear.x,"
            + ",".join(f"field.pose.{name}" for name in POSE),
            f"170000000{{0}}300000000,170000000{{0}}000000000,map,9,1,2,3,{XYZW}",
        ),
        (  # PlotJuggler, with a second topic on rows of its own
            "__time,/imu/header/stamp/sec,/imu/orientation/x,/gt/header/stamp/nanosec,"
            "/gt/header/stamp/sec," + ",".join(f"/gt/{name.replace('.', '/')}" for name in POSE),
            f"170000000{{0}}.1,5,0.5,,,,,,,,,\n170000000{{0}}.3,,,0,170000000{{0}},1,2,3,{XYZW}",
        ),
        ("", f"170000000{{0}},0,map,base_link,1,2,3,{XYZW},0.1,0.0"),  # ros2 topic echo --csv
        ("# timestamp tx ty tz qx qy qz qw", f"170000000{{0}} 1 2 3 {XYZW.replace(',', ' ')}"),
        ("t,x,y,z,roll,pitch,yaw", "170000000{0},1,2,3,0.1,-0.2,0.7"),
    ],
)
def test_poses_from_ros_tools_and_data_sets(read, header, row):
    truth = read("\n".join([header, row.format(0), row.format(1)]))
    assert_holds(truth, [START, START + SECOND], [[1, 2, 3]] * 2, TURN)


def test_vicon_with_two_objects_and_a_hidden_frame(read):
    vector = ",".join(map(str, TURN.as_rotvec()))
    text = (
        "Objects\n100\n,,Global Angle wand:wand,,,,,,Global Angle bot:bot,,,,,\n"
        "Frame,Sub Frame,RX,RY,RZ,TX,TY,TZ,RX,RY,RZ,TX,TY,TZ\n"
        ",,rad,rad,rad,mm,mm,mm,rad,rad,rad,mm,mm,mm\n"
        f"1,0,0,0,0,9,9,9,{vector},1000,2000,3000\n2,0\n3,0,,,,,,,{vector},0,0,500\n"
        "\nTrajectories\n100\n"
    )
    assert_holds(read(text, object="bot"), [0, SECOND // 50], [[1, 2, 3], [0, 0, 0.5]], TURN)
    with pytest.raises(InputError, match=r"wand/wand, bot/bot, in 'TX', 'TX'; .* object=wand/wand"):
        read(text)


def test_motive_has_y_up_and_its_unit_in_the_first_line(read):
    text = (
        "Format Version,1.23,Take Name,a,Rotation Type,Quaternion,Length Units,Millimeters\n\n"
        ",Type," + "Rigid Body," * 8 + "Marker,Marker,Marker\n,Name," + "bot," * 8 + "m1,m1,m1\n"
        ",ID" + ",1" * 11 + "\n,," + "Rotation," * 4 + "Position," * 3 + "Mean Marker Error"
        ",Position,Position,Position\nFrame,Time (Seconds),X,Y,Z,W,X,Y,Z,,X,Y,Z\n"
        f"0,0.0,{QX},{QZ},{-QY},{QW},1000,300,-2000,0.1,9,9,9\n1,0.5,,,,,,,,,9,9,9\n"
        "2,1.0,0,0,0,1,0,300,0,0.1,9,9,9\n"
    )
    assert_holds(read(text), [0, SECOND], [[1, 2, 0.3], [0, 0, 0.3]], TURN)


def test_kitti_poses_are_a_cameras_and_have_their_times_apart(read, tmp_path):
    text = "1 0 0 0 0 1 0 0 0 0 1 0\n1 0 0 -1 0 1 0 -0.5 0 0 1 8\n"
    with pytest.raises(InputError, match=r"put their times\.txt beside it"):
        read(text, "00.txt")
    (tmp_path / "times.txt").write_text("0.000000e+00\n1.000000e-01\n")
    assert_holds(read(text, "00.txt"), [0, SECOND // 10], [[0, 0, 0], [8, 1, 0.5]])


def test_the_user_can_name_columns_and_units(read):
    text = "clock,Ost,Sued (furlong),n\n0,150,200,0\n1000,0,-300,10"
    for time, unit in ("1", "ms"), ("n", "10hz"):
        truth = read(text, units=("cm", unit), time=time, x="Ost", y="-sued")
        assert_holds(truth, [0, SECOND], [[1.5, -2], [0, 3]])


def test_a_yaw_in_doubt_must_follow_the_direction_of_travel(read):
    north = "t,x,y,{}\n0,0,0,{angle}\n1,0,1,{angle}\n"
    quarter = Rotation.from_euler("z", np.pi / 2)
    assert_holds(read(north.format("yaw", angle=90)), [0, SECOND], [[0, 0], [0, 1]], quarter)
    compass = read(north.format("Heading (deg)", angle=0.5))
    assert compass.quaternions is None
    assert "'Heading (deg)' is unclear" in compass.warnings[0]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "no rows of numbers"),
        (CLEAN.replace("1700000001.5", "#REF!"), "line 3: the time '#REF!'"),
        ("1 2 3 4 5\n", "line 1: has 5 values and no header"),
        (CLEAN + "1700000002,1,2\n", "line 4: has 3 values, not 4"),
        (CLEAN + "1700000002,1,two,3\n", "line 4: 'y' is 'two'"),
        (CLEAN + "2024-01-02,1,2,3\n", "line 4: the time '2024-01-02'"),
        ("t,x,y\n01/02/2024 10:00:00,1,2", "'01/02/2024 10:00:00' .* day or the month first"),
        (CLEAN.replace("x", "X (Furlong)"), r"'X \(Furlong\)' is in 'furlong'"),
        (CLEAN.replace("x,y", "Ost,Nord"), "needs the columns x and y.* 'time', 'Ost', 'Nord'"),
        (CLEAN.replace("z", "X"), "several columns for x: 'x', 'X'"),
        (CLEAN.replace("time", "Frame"), "'Frame' counts frames"),
        (CLEAN.replace("time", "Uhr"), "names no column time.* 'Uhr'"),
        ("t,Lat,Lon\n1,4730.5,915.2", "'Lat' is '4730.5', which is no latitude in degrees"),
    ],
)
def test_a_file_that_cannot_be_read_names_the_cause(read, content, words):
    with pytest.raises(InputError, match=words):
        read(content)


STEPS = np.arange(40)
ARC = np.column_stack([5 + 3 * np.sin(STEPS / 10), 2 - 3 * np.cos(STEPS / 10), 0 * STEPS + 0.5])
ARC_STAMPS = [START + step * SECOND for step in STEPS.tolist()]


def lines(values, tail=f" {QX:.12f} {QY:.12f} {QZ:.12f} {QW:.12f}"):
    return [
        f"{1700000000 + step} " + " ".join(f"{value:.9f}" for value in row) + f"{tail}\n"
        for step, row in enumerate(values)
    ]


@pytest.mark.parametrize(
    "comment",
    [
        "# ground truth trajectory\n# file: 'a.bag'\n# timestamp tx ty tz qx qy qz qw",
        "# Format: timestamp tx ty tz qx qy qz qw",
        "# timestamp,tx,ty,tz,qx,qy,qz,qw",
        "# timestamp(s) tx ty tz qx qy qz qw Pr11 Pr12 Pr13 Pr22 Pr23 Pr33",  # OpenVINS
        "\x1b[1;32m# timestamp tx ty tz qx qy qz qw\x1b[0m",
        "# the time and x y z in metres",
        "# time position x y z orientation x y z w",
        "# time x y z quaternion",
        "# Vicon export, lab 2; clock time synchronised via chrony, 100 Hz",
        "# vicon export time synchronised lab run three final",
        '#\n#####\n// x, y: "east", north\n% 1 2 3 4',
    ],
)
@pytest.mark.parametrize("line", [0, 20, 40])
def test_tum_with_any_comment_anywhere(read, comment, line):
    rows = lines(ARC)
    rows[5] = rows[5].replace("\n", " # a bump\n")
    rows.insert(line, comment + "\n")
    assert_holds(read("".join(rows)), ARC_STAMPS, ARC, TURN)


def test_a_commented_header_still_names_the_columns(read):
    rows = "".join(lines(ARC[:, [1, 0, 2]], f" {QW} {QX} {QY} {QZ}"))
    for text in rows, rows.replace(" ", ","):
        assert_holds(read("# columns: t y x z qw qx qy qz\n" + text), ARC_STAMPS, ARC, TURN)
    assert_holds(read("#,t,x,y\n1,0,5,6\n2,1,7,8\n"), [0, SECOND], [[5, 6], [7, 8]])


def test_more_headings_than_values(read):
    rows = "".join(lines(ARC, ""))
    truth = read("time x y z qx qy qz qw\n" + rows)
    assert_holds(truth, ARC_STAMPS, ARC)
    assert "the headings from 'qx' on have no values" in truth.notes
    with pytest.raises(InputError, match="line 2: has 4 values, not 5"):
        read("time label x y z\n" + rows)


@pytest.mark.parametrize("header", ["", "t,x,y,z\n"])
def test_a_last_line_may_be_cut_off_anywhere(read, header):
    *whole, last = (line.replace(" ", ",") for line in lines(ARC, ""))
    for length in range(1, len(last) - 1):
        truth = read(header + "".join(whole) + last[:length])
        assert_holds(truth, ARC_STAMPS[:-1], ARC[:-1])
        assert f"line {40 + bool(header)} is cut off, and is left out" in truth.notes
    assert_holds(read(header + "".join(whole) + last[:14] + "\n"), ARC_STAMPS[:-1], ARC[:-1])
    assert_holds(read(header + "".join(whole) + last[:-1]), ARC_STAMPS, ARC)


def test_zeros_of_lost_tracking_are_left_out_and_counted(read):
    is_lost = np.isin(STEPS, [7, 20, 21, 22, 39])
    rows = np.where(is_lost, lines(0 * ARC, " 0 0 0 0"), lines(ARC))
    truth = read("".join(rows))
    assert_holds(truth, np.array(ARC_STAMPS)[~is_lost].tolist(), ARC[~is_lost], TURN)
    assert any(note.startswith("5 of 40 rows are left out") for note in truth.notes)


def test_a_track_may_start_at_the_origin_rest_there_and_pass_through_it(read):
    x = [0, 0, 0, 0.1, 0.2, 0.1, 0, -0.1, -0.2, -0.1, 0, 0, 0, 0.1, 0.2, 0.1, 0]
    values = np.outer(x, [1, 2, 0])
    assert_holds(read("".join(lines(values))), ARC_STAMPS[: len(x)], values)


@pytest.mark.parametrize("scale", [1.0, 180 / np.pi])
def test_a_fourth_column_that_looks_like_yaw_is_still_z(read, scale):
    values = np.column_stack([ARC[:, :2], scale * STEPS / 10])
    truth = read("".join(lines(values, "")))
    assert_holds(truth, ARC_STAMPS, values)
    (warning,) = truth.warnings
    assert "looks like yaw" in warning
    advised = dict(word.split("=") for word in warning.partition("--truth-columns ")[2].split())
    named = read("".join(lines(values, "")), **advised)
    np.testing.assert_allclose(Rotation.from_quat(named.quaternions[10]).as_rotvec(), [0, 0, 1])


@pytest.mark.parametrize("values", [ARC, np.outer(STEPS, [1, 0, 0]), np.outer(STEPS, [1, 0, 0.01])])
def test_a_height_is_not_taken_for_yaw(read, values):
    assert not read("".join(lines(values, ""))).warnings


@pytest.mark.parametrize("delimiter", ",;")  # as exported, and as a spreadsheet saves that
def test_older_plotjuggler_has_commas_in_its_headings(read, delimiter):
    header = (
        "__time,/a/header/stamp,/b/header/stamp,/gt/pose/covariance/[0,0],/gt/pose/covariance/[0,1],"
        + ",".join(
            f"/gt/pose/orientation/{name}" for name in ("quat_w", "quat_x", "quat_y", "quat_z")
        )
        + ",/gt/pose/orientation/yaw_degrees,/gt/pose/position/x,/gt/pose/position/y,"
        "/gt/pose/position/z,/gt/twist/covariance[4,4],/gt/twist/linear/x\n"
    )
    row = f"170000000{{0}}.000,,,9,9,{QW},{QX},{QY},{QZ},40,1,2,3,9,9\n"
    row += "170000000{0}.5,7,7" + "," * 12 + "\n"
    truth = read((header + row.format(0) + row.format(1)).replace(",", delimiter))
    assert_holds(truth, [START, START + SECOND], [[1, 2, 3]] * 2, TURN)


WORDS = [
    *("t", "x", "y", "yaw", "lat", "lon", "GPST", "Frame", "Sub Frame", "Position", "date", "week"),
    *(
        "latitude(d'\")",
        "RX",
        "qx",
        "mm",
        "#",
        "%",
        "",
        '"',
        "1",
        "2",
        "-3.5",
        "1e999",
        "nan",
        "2288",
    ),
    *("2023/11/14", "22:13:38", "1,5"),
]
LINES = st.lists(st.lists(st.sampled_from(WORDS), min_size=1, max_size=5), max_size=3)
HEADERS = "", "t,x,y,yaw", "GPST,lat,lon", "Frame,Sub Frame,TX,TY", "Position\nFrame,Time,X,Y"


@settings(max_examples=300)
@given(st.sampled_from(HEADERS), LINES, LINES, st.sampled_from(",; "))
def test_any_text_is_read_or_refused_in_words(tmp_path_factory, header, above, below, delimiter):
    path = tmp_path_factory.getbasetemp() / "any.csv"
    lines = [
        *map(delimiter.join, above),
        header.replace(",", delimiter),
        *map(delimiter.join, below),
    ]
    path.write_text("\n".join([*lines, *(delimiter.join([time, "2", "3", "4"]) for time in "12")]))
    with suppress(InputError):
        truth = read_truth_file(path, None, TruthOptions()).usable(TruthOptions())
        assert (np.diff(truth.stamps) > 0).all()
        assert np.isfinite(truth.values).all()
