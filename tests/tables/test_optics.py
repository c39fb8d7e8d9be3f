import pytest

from soar_fenicsx.errors import InputError, SoarWarning
from soar_fenicsx.formats.tables import OpticsRow, read_optics


@pytest.fixture
def read(file):
    return lambda text: read_optics(file(text), unit="mm")


@pytest.mark.parametrize(
    ("header", "values"),
    [
        ("mua,musp", "0.5,2"),
        ("µa (1/cm),μs′ [cm-1]", "5,20"),
        ("mu_a mm^-1,mus' / cm⁻¹", "0.5,20"),
        ("mua_per_cm,mus_prime (m^{-1})", "5,2000"),
        ("Absorption,Reduced scattering (1/mm)", "0.5,2"),
        ("mua,mus,g", "0.5,20,0.9"),
        ("mu_a,mu_s,g", "0.5,20,0.9"),
        ("mua/cm,mus_prime_cm", "5,20"),
        ("mua (per inch),Reduced μs [1/dm]", "12.7,200"),
    ],
)
def test_coefficients(read, header, values):
    (row,) = read(f"tag,{header}\n1,{values}\n")
    assert (row.mua, row.musp) == pytest.approx((0.5, 2))


def test_rows_are_sorted_and_distinct(read):
    text = "Region;Tissue;λ;mua;musp;n\n2;fat;;0;1;\n1;bone;1000;1;2;1,4\n1;bone;600;3;4;1,4\n"
    assert read(text + "2;fat;all;0;1;\n") == (
        OpticsRow(1, "bone", "600", 3, 4, 1.4),
        OpticsRow(1, "bone", "1000", 1, 2, 1.4),
        OpticsRow(2, "fat", None, 0, 1, None),
    )


@pytest.mark.parametrize("heading", ["label", "tissue"])
def test_a_lone_column_holds_tags_or_names(read, heading):
    rows = read(f"{heading},mua,musp\nsoft tissue,1,2\n3.0,1,2\n")
    assert [(row.region, row.name) for row in rows] == [(3, None), (None, "soft tissue")]


def test_a_pair_of_columns_for_each_band(read):
    rows = read("tag,mua 600nm,mua 620nm,musp 620nm,musp 600nm\n1,1,2,3,4\n")
    assert rows == (OpticsRow(1, None, "600", 1, 4), OpticsRow(1, None, "620", 2, 3))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("tag,mua,mus\n1,1,2\n", "ambiguous without the anisotropy"),
        ("tag,mua,musp\n1,-1,2\n", "line 2: '-1' in column 'mua'"),
        ("tag,mua,musp\n1,1,0\n", "line 2: '0' in column 'musp'"),
        ("tag,mua,musp\n1,,2\n", "line 2: .* column 'mua'"),
        ("tag,mua,mus,g\n1,1,2,1\n", "between -1 and 1"),
        ("tag,mua,musp,n\n1,1,2,0.9\n", "refractive index"),
        ("tag,mua,musp\n1,1,2\n1,1,3\n", "line 3: tissue 1 contradicts line 2"),
        ("tag,mua,musp\n1.5,1,2\n", "whole number"),
        ("name,mua,musp\nfat,1,2\n,1,2\n", "line 3: .* neither"),
        ("tag,mua (1/cm),musp\n1,1,2\n", "'musp' needs a unit"),
        ("tag,mua (dB),musp\n1,1,2\n", "unit of column"),
        ("tag,mua (cm),musp (cm)\n1,1,2\n", "cannot be converted"),
        ("tag,mua,mus.,g\n1,1,2,0.9\n", "once have been a prime"),
        ("tag,mua,mus_ (1/mm),g\n1,1,2,0.9\n", "once have been a prime"),
        ("mua,musp\n1,2\n", "no column region"),
        ("1,0.1,2\n", "no names"),
    ],
)
def test_refusals(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


@pytest.mark.parametrize("header", ["µa,µs?", "?a,?s?", "mua,mus\ufffd", "Î¼a,Î¼sâ€²", "mua,µs´"])
def test_a_mangled_prime_is_still_reduced(read, header):
    with pytest.warns(SoarWarning, match="'g' is not used"):
        assert read(f"tag,{header},g\n1,1,2,0.9\n")[0].musp == 2


@pytest.mark.parametrize(
    "header",
    [
        "# mua and musp in cm^-1\ntag,mua 600,mua 620,musp 600,musp 620",
        "tag,mua (1/cm),,musp (1/cm),\n,600,620,600,620",
        ",600 nm,620 nm,600 nm,620 nm\ntag,mua/cm,mua/cm,musp/cm,musp/cm",
    ],
)
def test_headings_over_several_rows(read, header):
    rows = read(header + "\n1,10,20,30,40\n")
    assert rows == (OpticsRow(1, None, "600", 1, 3), OpticsRow(1, None, "620", 2, 4))
