import pytest

from soar_fenicsx.errors import InputError, SoarWarning
from soar_fenicsx.formats.tables import read_boundary_data, read_temperatures


@pytest.mark.parametrize(
    ("text", "value", "sigma"),
    [
        ("x,y,Temperature [°C],sigma", 20, 0.5),
        ("x,y,Temperature [Â°C],sigma (mK)", 20, 500),
        ("x,y,T (K),sigma_T", 293.15, 0.5),
        ("x,y,temp_degF,std", 68, 0.9),
        ("x,y,T in °F,SD [K]", 68, 0.5),
        ("x,y,T_K,sd", 293.15, 0.5),
        ("x,y,Temperature°F,sd", 68, 0.9),
        ("x,y,TC1 (℃),sd", 20, 0.5),
        ("x,y,g1 (K),sd", 293.15, 0.5),
        ("x,y,T,sd", 20, 0.5),
        ("x,y,T,sd\n,,°F,", 68, 0.9),
        ("# Temperatures in kelvin\nx,y,T,sd", 293.15, 0.5),
        ("Units: mm, °F\nx,y,T,sd", 68, 0.9),
    ],
)
def test_temperatures_come_in_celsius_and_in_the_files_order(file, text, value, sigma):
    rows = "".join(f"\n{x},0,{value},{sigma}" for x in (2, 1, 2))
    table = read_temperatures(file(text + rows), 2, unit="mm")
    assert table.points[:, 0].tolist() == [2, 1, 2]
    assert (*table.g1, *table.sigma) == pytest.approx([20] * 3 + [0.5] * 3)


@pytest.mark.parametrize(
    ("heading", "value"),
    [("g2", 50), ("Heat flux in [mW/cm²]", 5), ("outward flux (kW/m2)", -0.05)],
)
def test_heat_flux_is_into_the_body(file, heading, value):
    assert read_temperatures(file(f"x,y,T,{heading}\n0,0,1,{value}"), 2).g2 == pytest.approx([50])


@pytest.mark.parametrize(
    ("text", "message"),
    [("x,y,T,heat flux\n0,0,1,5", "enters the body"), ("x,y,T\n0,0,300", "If these are kelvins")],
)
def test_what_is_assumed_is_said(file, text, message):
    with pytest.warns(SoarWarning, match=message):
        read_temperatures(file(text), 2)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x,y,Temperature (mV)\n0,0,1", "cannot be converted to °C"),
        ("x,y,Temperature (hot)\n0,0,1", "not understood"),
        ("x,y,T\n0,0,-999", "line 2: .* absolute zero"),
        ("x,y,T,q (W)\n0,0,1,1", "cannot be converted to W/m²"),
        ("x,y,T (K),sigma (s)\n0,0,1,1", "unit of column 'T"),
        ("x,y,A (K),B (K)\n0,0,1,1", "no column g1"),
    ],
)
def test_refusals(file, text, message):
    with pytest.raises(InputError, match=message):
        read_temperatures(file(text), 2)


@pytest.mark.parametrize("heading", ["Temperature [°C]", "T (K)", "Potential (mV)", "u"])
def test_an_elliptic_case_keeps_its_own_units(file, heading):
    assert read_boundary_data(file(f"x,y,{heading}\n0,0,300\n"), 2).g1.tolist() == [300]
