import pytest
from hypothesis import given
from hypothesis import strategies as st
from launch import python

from soar_fenicsx.errors import InputError
from soar_fenicsx.formats import units

PER_SQUARE_CM = (
    *("photons/s/sq cm", "photons/s/sq. cm", "p/sec/cm²", "ph/s/cm^2", "photons s-1 cm-2"),
    *("photons·s⁻¹·cm⁻²", "photons/(s cm2)", "photons/(s*cm**2)", "photons/cm2/s", "photons/s cm2"),
    *("photons per second per square centimetre", "Photons/S/CM2", "photons/s cm^{-2}"),
    *("(photons/s)/cm2", "photons_per_s_per_cm2", "photons.s-1.cm-2", "photons/s/cm squared"),
)


@pytest.mark.parametrize(
    ("unit", "to", "factor"),
    [
        *((unit, "photons/s/mm2", 0.01) for unit in PER_SQUARE_CM),
        *((unit, "1/mm", 0.1) for unit in ("1/cm", "cm-1", "cm^(-1)", "/cm", "per cm", "cm_1")),
        *((unit, "mm", 25.4) for unit in ("in", "Inches", "in inches")),
        *((unit, "photons/s", 1e6) for unit in ("1e6 p/s", "×10⁶ photons/s", "x10^6 ph/s")),
        ("10⁻²/mm", "1/mm", 0.01),
        ("MM", "m", 1e-3),
        ("dm", "mm", 100),
        ("mil", "µm", 25.4),
        ("µs", "s", 1e-6),
        ("days", "h", 24),
        ("MW", "mW", 1e9),
        ("fW/cm2", "W/m²", 1e-11),
        ("W/m2K", "W/(cm² K)", 1e-4),
        ("mK", "°C", 1e-3),
        ("°F", "K", 5 / 9),
        ("%", "1", 0.01),
    ],
)
def test_factors(unit, to, factor):
    assert units.factor(unit, to) == pytest.approx(factor, rel=1e-12)


@pytest.mark.parametrize(
    ("value", "unit"),
    [
        *((100, unit) for unit in ("°C", "℃", "ºC", "˚C", "degC", "deg. C", "C", "?C", "Celsius")),
        *((212, unit) for unit in ("°F", "degrees Fahrenheit", "degree_Fahrenheit")),
        *((373.15, unit) for unit in ("K", "°K", "kelvin")),
        (671.67, "degR"),
    ],
)
def test_temperatures(value, unit):
    assert units.convert(value, unit, "°C") == pytest.approx(100, rel=1e-12)


@pytest.mark.parametrize("unit", ["", "blips", "?m", "mm$", "m**9**9**9", "2 mm", "mm)", "m" * 99])
def test_not_understood(unit):
    with pytest.raises(InputError, match="not understood"):
        units.factor(unit, "m")


@pytest.mark.parametrize(
    ("unit", "to"),
    [("px", "mm"), ("s", "mm"), ("fW/cm2/sr", "W/m2"), ("counts/min", "photons/s"), ("deg", "K")],
)
def test_another_dimension(unit, to):
    with pytest.raises(InputError, match="cannot be converted"):
        units.factor(unit, to)


def test_the_everyday_units_are_those_of_pint():
    for name, (kind, size, zero) in units.EVERYDAY.items():
        found, base = units._from_pint(name), units._from_pint(kind)
        assert found.kind == base.kind, name
        assert (found.size / base.size, found.zero) == pytest.approx((size, zero), rel=1e-12), name


@given(st.lists(st.sampled_from([*"m/()^*-12 %°_.", "per", "sq", "K", "1e3"])).map("".join))
def test_any_text_is_a_unit_or_gets_a_message(text):
    try:
        assert units.factor(text, text) == 1
    except InputError:
        assert not units.is_understood(text)


def test_everyday_tables_do_not_load_pint(tmp_path):
    texts = {
        "read_light_data": "# Scan in a box\nx (cm),y (cm),600nm (photons/s/cm2),note\n0,0,1,a",
        "read_temperatures": "x [mm],y [mm],Temperature [°F],sigma (K),flux out (W/m²)\n0,0,1,1,1",
        "read_series": "x,y,0.1 µs,t=3min\n0,0,1,2",
        "read_boundary_data": "x,y,g1 (mV),g2\n0,0,1,2",
    }
    script = ["import sys", "from soar_fenicsx.formats import tables"]
    for reader, text in texts.items():
        (tmp_path / reader).write_text(text, encoding="utf-8")
        script.append(f"tables.{reader}('{reader}', 2, unit='mm')")
    done = python("-c", "\n".join([*script, "print('pint' in sys.modules)"]), cwd=tmp_path)
    assert done.stdout == "False\n", done.stderr
