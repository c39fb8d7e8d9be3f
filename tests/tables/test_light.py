import numpy as np
import pytest
from numpy.testing import assert_allclose

from soar_fenicsx.errors import InputError, SoarWarning
from soar_fenicsx.formats.tables import band_key, read_boundary_data, read_light_data


@pytest.fixture
def read(file):
    return lambda text: read_light_data(file(text), 2, unit="mm")


@pytest.mark.parametrize("wavelength", [600, np.float64(600), "600.0", "600 NM", "0,6 µm"])
def test_band_key(wavelength):
    assert band_key(wavelength) == "600"


@pytest.mark.parametrize("wavelength", ["red", 0.6, -600, float("nan"), "600-620"])
def test_not_a_band(wavelength):
    with pytest.raises(InputError, match="not a wavelength"):
        band_key(wavelength)


@pytest.mark.parametrize(
    "text",
    [
        "x,y,1000nm,600nm\n1,2,0,-3\n",
        "x y 1000 nm 600 nm\n1 2 0 -3\n",
        "Exitance at x and y\nx,y,1000,600\n1,2,0,-3\n",
        "x,y,1 um,0.6 µm\n1,2,0,-3\n",
        "x,y,X1000,X600\n1,2,0,-3\n",
        "x,y,Em_1000nm,Em_600nm\n1,2,0,-3\n",
        "x,y,exitance 1000 nm (photons/s/mm2),exitance (600 nm) (photons/s/mm²)\n1,2,0,-3\n",
        "x,y,1000nm [W cm⁻²],600nm [W cm⁻²]\n1,2,0,-300\n",
        "x,y,wavelength,value\n1,2,1000,0\n1,2,600 nm,-2\n1,2,600.0,-4\n",
        "x,y,λ,value\nmm,mm,um,counts\n1,2,1,0\n1,2,0.6,-3\n",
    ],
)
def test_bands(read, text):
    light = read(text)
    assert (light.points.tolist(), light.bands, light.sigma) == ([[1, 2]], ("600", "1000"), None)
    assert_allclose(light.values, [[-3, 0]])


@pytest.mark.parametrize("header", ["x,y,Fluence\n", "x,y,intensity (a.u.)\n", ""])
def test_single_band(read, header):
    light = read(header + "1,2,3\n")
    assert (light.bands, light.values.tolist()) == (("",), [[3]])


def test_gaps_and_repeats_band_by_band(read):
    text = "x,y,600nm,620nm,620nm_std,sigma 600nm\n1,0,,5,1,\n0,0,10,,9,3\n0,0,35,6,2,4\n2,0,,,,\n"
    with pytest.warns(SoarWarning, match="4 of 8"):
        light = read(text)
    assert_allclose(light.values, [[19, 6], [np.nan, 5]])
    assert_allclose(light.sigma, [[2.4, 2], [np.nan, 1]])


def test_long_table_with_gaps(read):
    light = read("x,y,wavelength,value,sd\n1,0,620,5,1\n0,0,620,6,2\n0,0,600,7,3\n")
    assert_allclose(light.values, [[7, 6], [np.nan, 5]])
    assert_allclose(light.sigma, [[3, 2], [np.nan, 1]])


def test_one_sigma_serves_all_bands_and_is_converted_with_them(read):
    assert_allclose(read("x,y,600 (W/cm2),620 (W/cm2),sigma\n0,0,1,2,300\n").sigma, [[3, 3]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x,y,600nm,620nm\n0,0,1,\n", "no measurement at 620 nm"),
        ("x,y,600nm,dark 600nm\n0,0,1,2\n", "'dark 600nm' is not used"),
        ("x,y,600nm,62nm\n0,0,1,2\n", "'62nm' is not used"),
        ("x,y,600nm (photons/s)\n0,0,1\n", "not per area"),
        ("x,y,600nm,mask\n0,0,1,0\n", "'mask' is not used"),
        ("x,y,600nm,wavelength\n0,0,1,620\n", "'wavelength' is not used"),
    ],
)
def test_warnings(read, text, message):
    with pytest.warns(SoarWarning) as caught:
        light = read(text)
    assert any(message in str(warning.message) for warning in caught)
    assert (light.bands, light.values.tolist()) == (("600",), [[1]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x,y,red\n0,0,1\n", "no column value"),
        ("x,y,Ex 465 Em 600nm\n0,0,1\n", "no column value"),
        ("x,y,600nm,0.6um\n0,0,1,2\n", "both give"),
        ("x,y,exitance,fluence\n0,0,1,2\n", "both give"),
        ("x,y,600,620,sigma 600\n0,0,1,2,3\n", "sigma 620nm"),
        ("x,y,600 (W/cm2),620 (p/s/cm2)\n0,0,1,2\n", "cannot be converted"),
        ("x,y,600 (photons/s/blip)\n0,0,1\n", "not understood"),
        ("X,Y,600 (MW/CM2)\n0,0,1\n", "not understood"),
        ("x,y,600 (W/cm3)\n0,0,1\n", "not understood as light per area"),
        ("x,y,600nm photons/s/blip\n0,0,1\n", "no column value"),
        ("x,y,wavelength,value\n0,0,,1\n", "line 2: .* without its wavelength"),
        ("x,y,wavelength,value\n0,0,600,1\n0,0,red,1\n", "line 3: .*'red'"),
        ("0,0,1,2\n5,0,3,4\n", "no header"),
    ],
)
def test_refusals(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


@pytest.mark.parametrize(
    ("header", "value", "power"),
    [
        ("x,y,exitance (photons/s/sq cm)", 0.01, "photons/s"),
        ("x,y,600nm photons per second per square cm", 0.01, "photons/s"),
        ("x,y,exitance_photons_s_cm2", 0.01, "photons/s"),
        ("x,y,600nm [×10⁶ p/min/mm²]", 1e6 / 60, "photons/s"),
        ("X,Y,600NM (ΜW/CM²)", 1e-8, "W"),
        ("x,y,600nm (mw/cm2)", 1e-5, "W"),
        ("x,y,600nm mW/cm2", 1e-5, "W"),
        ("x,y,600nm\n,,W/m²", 1e-6, "W"),
        ("Units: W/m²\nx,y,600nm", 1e-6, "W"),
        ("x,y,signal (counts/cm^2)", 0.01, "counts"),
        ("x,y,signal (counts)", 1, None),
        ("x,y,600nm", 1, "photons/s"),
    ],
)
def test_units_of_light(read, header, value, power):
    light = read(f"{header}\n0,0,1\n")
    assert (light.values.item(), light.power_unit) == (pytest.approx(value), power)


def test_radiance_becomes_exitance(read):
    with pytest.warns(SoarWarning, match="radiance"):
        light = read("x,y,Avg Radiance [p/s/cm²/sr],sigma\n0,0,200,100\n")
    assert (light.values.item(), light.sigma.item()) == pytest.approx((2 * np.pi, np.pi))
    assert light.power_unit == "photons/s"


def test_the_files_order_is_kept_beside_the_sorted_points(file):
    path = file("x,y,value\n2,0,1\n0,0,1\n2,0,1\n1,0,1\n")
    for table in (read_light_data(path, 2, unit="mm"), read_boundary_data(path, 2)):
        assert table.points[:, 0].tolist() == [0, 1, 2]
        assert table.points[table.order, 0].tolist() == [2, 0, 1]
