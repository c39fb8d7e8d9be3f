import numpy as np
import pytest
from numpy import nan
from numpy.testing import assert_allclose

from soar_fenicsx.errors import InputError, SoarWarning
from soar_fenicsx.formats.tables import read_course, read_frames, read_points, read_series

FRAMES = (
    "x,y,frame300 [V],other,Frame2 [mV],frame2_std,sigma\n1,0,1,9,2000,500,3\n0,0,3,9,4000,500,3"
)


@pytest.mark.parametrize(
    "columns", ["frame*", "frame[23]*", ["frame2", "frame300"], ["Frame2 [mV]", "* [V]"]]
)
def test_frames_are_in_the_tables_order_and_one_unit(file, columns):
    frames = read_frames(file(FRAMES), 2, columns)
    assert (frames.names, frames.points[:, 0].tolist()) == (("frame300", "Frame2"), [1, 0])
    assert_allclose(frames.values, [[1, 2], [3, 4]])
    assert_allclose(frames.sigma, [[3, 0.5], [3, 0.5]])


def test_frames_with_gaps(file):
    with pytest.warns(SoarWarning) as caught:
        frames = read_frames(
            file("x,y,a (K),b,c\n1,0,274.15,,\n0,0,275.15,276.15,"), 2, "*", celsius=True
        )
    assert "no measurement in c" in str(caught[-1].message)
    assert_allclose(frames.values, [[1, nan], [2, 3]])
    assert frames.table(1).points.tolist() == [[0, 0]]


@pytest.mark.parametrize(
    ("columns", "message"),
    [("fram", "no column matches 'fram'"), ([], "no column"), ("a", "named 'a'")],
)
def test_frames_refused(file, columns, message):
    with pytest.raises(InputError, match=message):
        read_frames(file("x,y,a,a\n0,0,1,2"), 2, columns)


@pytest.mark.parametrize(
    "text",
    ["name,Y (cm),X (cm)\na,0.2,0.3\nb,0,0.1\nc,0.2,0.3", "3 2\n1 0\n3 2", "3,2,0\n1,0,0\n3,2,0"],
)
def test_points_keep_their_order_and_repeats(file, text):
    assert_allclose(read_points(file(text), 2, unit="mm"), [[3, 2], [1, 0], [3, 2]])


WIDE = "\n1,0,2,1\n0,0,4,3"


@pytest.mark.parametrize(
    "text",
    [
        "x [mm],y [mm],300 s,0.5 s" + WIDE,
        "x,y,t=5min,t = 500 ms" + WIDE,
        "x,y,3e8 µs,5e8ns" + WIDE,
        "x,y,T-300s,T-0.5s" + WIDE,
        "x,y,T_300s,T_0.5s" + WIDE,
        "x,y,t (min) = 5,t (s) = 0.5" + WIDE,
        "x,y,00:05:00,0:00:00.5" + WIDE,
        "x,y,300 [s],0.5 [s]" + WIDE,
        "x,y,300,0.5\nmm,mm,s,s" + WIDE,
        "# time in ms\nx,y,300000,500" + WIDE,
        "x;y;300 s;0,5 s" + WIDE.replace(",", ";"),
        "x y 300 s 0.5 s" + WIDE.replace(",", " "),
        "x,y,300 s [°F],0.5 s [K]\n1,0,35.6,274.15\n0,0,39.2,276.15",
        "% x y T (K) @ t=300 T (K) @ t=0.5\n1 0 275.15 274.15\n0 0 277.15 276.15",
        "x,y,t,T\n1,0,300,2\n0,0,300,4\n0,0,0.5,3\n1,0,0.5,0\n1,0,0.5,2",
        "X,Y,T,VALUE\n1,0,300,2\n0,0,300,4\n0,0,0.5,3\n1,0,0.5,1",
        "x,y,Time [ms],probe\n1,0,3e5,2\n0,0,3e5,4\n0,0,500,3\n1,0,500,1",
        "x,y,time,u\n1,0,5 min,2\n0,0,00:05:00,4\n0,0,0.5s,3\n1,0,0.5 s,1",
    ],
)
def test_series(file, text):
    series = read_series(file(text), 2, unit="mm", celsius=True)
    assert (series.points.tolist(), series.sigma) == ([[1, 0], [0, 0]], None)
    assert_allclose(series.times, [0.5, 300])
    assert_allclose(series.values, [[1, 2], [3, 4]])


def test_series_from_arrays(tmp_path):
    values = np.arange(12.0).reshape(4, 3)
    np.savez(tmp_path / "a.npz", points=values[:, :2], t_us=[1, 2, 4], p_kPa=values.T)
    series = read_series(tmp_path / "a.npz", 2)
    assert_allclose(series.times, [1e-6, 2e-6, 4e-6])
    assert_allclose(series.values, 1000 * values)


def test_series_with_gaps_and_deviations(file):
    with pytest.warns(SoarWarning, match="3 of 6"):
        wide = read_series(file("x,y,1 s,2 s,3 s,sd 2 s,sd\n1,0,5,6,,2,1\n0,0,,7,,2,1"), 2)
    long = read_series(file("x,y,t,u,sd\n1,0,2,6,2\n0,0,2,7,2\n1,0,1,5,1"), 2)
    for series in (wide, long):
        assert series.times.tolist() == [1, 2]
        assert_allclose(series.values, [[5, 6], [nan, 7]])
        assert_allclose(series.sigma, [[1, 2], [nan, 2]])


def test_thousands_of_times(file):
    text = "x,y," + ",".join(f"{k / 10} µs" for k in range(1500)) + "\n0,0" + ",1" * 1500
    assert_allclose(read_series(file(text), 2).times, np.arange(1500) * 1e-7)


@pytest.mark.parametrize(
    ("header", "message"), [("1,2", "taken as seconds"), ("1 s,frame7", "'frame7' is not used")]
)
def test_series_warnings(file, header, message):
    with pytest.warns(SoarWarning, match=message):
        read_series(file(f"x,y,{header}\n0,0,1,2"), 2)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x,y,60 s,1 min\n0,0,1,2", "same time"),
        ("x,y,1 s,2 m\n0,0,1,2", "'2 m' is not one of time"),
        ("x,y,1 min 30 s\n0,0,1", "two times"),
        ("x,y,T_0_5s\n0,0,1", "column for each time"),
        ("x,y,a,b\n0,0,1,2", "column for each time"),
        ("x,y,t (frames),u\n0,0,1,2", "not understood"),
        ("x,y,t,u\n0,0,,2", "line 2: .* without its time"),
        ("x,y,t,a,b\n0,0,1,2,3", "'a', 'b'"),
    ],
)
def test_series_refused(file, text, message):
    with pytest.raises(InputError, match=message):
        read_series(file(text), 2)


@pytest.mark.parametrize(
    "text",
    [
        "time,value\n0,0\n60,1\n60,3\n120,1",
        "0 0\n60 1\n60 3\n120 1",
        "Heater (mW);t [min]\n1000;2\n3000;1\n1000;1\n0;0",
        "Exposure time (ms): 10\nt,f\n0,0\n60,1\n60,3\n120,1",
        "t,f\nmin,-\n0,0\n1,1\n1,3\n2,1",
        "t,duty (%)\n0,0\n60,100\n60,300\n120,100",
    ],
)
def test_course(file, text):
    assert_allclose(read_course(file(text))([-5, 30, 90, 500]), [0, 0.5, 2, 1])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("t,a,b\n0,1,2\n1,1,2", "no column value"),
        ("a,b\n0,1", "no column t"),
        ("t,p\n0,1", "two rows"),
    ],
)
def test_course_refused(file, text, message):
    with pytest.raises(InputError, match=message):
        read_course(file(text))


def test_the_instruments_files(shared):
    traces = read_series(shared / "waves/traces.csv", 2, unit="mm")
    assert len(traces.points) == 64 and np.diff(traces.times) == pytest.approx(1e-7)
    frames = read_frames(shared / "measured/torso/tank.csv", 3, "frame*", unit="mm")
    assert frames.names[:2] == ("frame86", "frame92") and frames.values[0, 0] == 0.1211903
