"""HDF-EOS5 grids lie where their StructMetadata says."""

import h5py
import numpy as np
import pytest
import rasterio
from peers import (
    assert_same,
    by_gdal,
    by_k2,
    column,
    grid,
    in_a_new_folder,  # noqa: F401
    noise,
    refusal,
    rows,
)

CELLS = noise(0, 4, 6)
METRES = "UpperLeftPointMtrs=(-300000.000000,900000.000000) LowerRightMtrs=(300000.000000,500000.000000)"


def described(name, lines, dimensions):
    sizes = "".join(
        f'OBJECT=Dimension_{at} DimensionName="{own}" Size={size} END_OBJECT=Dimension_{at} '
        for at, (own, size) in enumerate(dimensions.items(), 1)
    )
    listed = ",".join(f'"{own}"' for own in dimensions)
    field = f'OBJECT=DataField_1 DataFieldName="{name.lower()}" DimList=({listed}) END_OBJECT=DataField_1'
    return (
        f'GROUP=GRID_{name} GridName="{name}" XDim=6 YDim=4 {lines} GROUP=Dimension {sizes} END_GROUP=Dimension '
        f"GROUP=DataField {field} END_GROUP=DataField END_GROUP=GRID_{name} "
    )


def write_grids(cells=CELLS, dimensions=("YDim", "XDim"), attributes=(), **grids):
    """Each grid has one field, which has the grid's name in lower case."""
    sizes = dict(zip(dimensions, cells.shape, strict=True))
    text = "".join(described(name, lines, sizes) for name, lines in grids.items())
    text = "\n".join(f"GROUP=GridStructure {text} END_GROUP=GridStructure END".split())
    with h5py.File("a.he5", "w") as file:
        file["HDFEOS INFORMATION/StructMetadata.0"] = np.array(text, "S32000")
        for name in grids:
            field = file.create_dataset(
                f"HDFEOS/GRIDS/{name}/Data Fields/{name.lower()}", data=cells, compression="gzip"
            )
            field.attrs.update(dict(attributes))
    return "a.he5"


@pytest.mark.parametrize(
    "projection, parameters, rest",
    [
        ("SNSOID", "6371007.181,0,0,0,0,0,0,0", "SphereCode=-1"),
        ("PS", "0,0,0,0,0,-70030000,0,0", "SphereCode=12"),
        ("LAMAZ", "6371228,0,0,0,0,90000000,0,0", "SphereCode=-1"),
        ("ALBERS", "0,0,29030000,45030000,-96000000,23000000,100,200", "SphereCode=8"),
        ("LAMCC", "6378137,6356752.3,33000000,45000000,-97000000,40000000,0,0", "SphereCode=-1"),
        ("TM", "0,0,0.9996,0,9000000,0,500000,0", "SphereCode=12"),
        ("UTM", "0,0,0,0,0,0,0,0", "ZoneCode=-33 SphereCode=12"),
    ],
)
def test_a_projected_grid_lies_where_gdal_puts_it(projection, parameters, rest):
    lines = f"{METRES} Projection=HE5_GCTP_{projection} ProjParams=({parameters},0,0,0,0,0) {rest}"
    path = write_grids(A=f"{lines} GridOrigin=HE5_HDFE_GD_UL")
    assert_same(by_k2(path), by_gdal(f"HDF5:{path}://HDFEOS/GRIDS/A/Data_Fields/a"))


def test_a_negative_minor_axis_is_the_eccentricity_as_in_the_polar_grids_of_nsidc():
    path = write_grids(A=f"{METRES} Projection=HE5_GCTP_PS ProjParams=(6378273,-0.006694,0,0,-45000000,70000000,0,0)")
    assert_same(by_k2(path), (CELLS, grid(-3e5, 9e5, 1e5), 3411))


@pytest.mark.parametrize(
    "first, last, origin, stored",
    [
        ("-10030000,52000000", "-7030000,50000000", "UL", CELLS),
        ("-10.5,52", "-7.5,50", "UL", CELLS),
        ("-10500000,52000000", "-7500000,50000000", "UL", CELLS),
        ("-10030000,52000000", "-7030000,50000000", "LL", CELLS[::-1]),
        ("-10030000,50000000", "-7030000,52000000", "UL", CELLS[::-1]),
    ],
)
def test_corners_in_degrees_are_read_as_products_write_them(first, last, origin, stored):
    lines = f"UpperLeftPointMtrs=({first}) LowerRightMtrs=({last}) Projection=HE5_GCTP_GEO"
    path = write_grids(stored, A=f"{lines} GridOrigin=HE5_HDFE_GD_{origin}")
    assert_same(by_k2(path), (CELLS, grid(-10.5, 52, 0.5), 4326))


def test_a_field_may_have_layers_any_order_and_its_own_words_for_a_scale():
    cells = np.stack([CELLS.T, CELLS.T + 1], -1)
    attributes = {"ScaleFactor": [0.5], "Offset": [1.0], "MissingValue": CELLS[0, :1]}
    lines = f"{METRES} Projection=HE5_GCTP_CEA ProjParams=(0,0,0,0,0,30000000,0,0) SphereCode=12"
    path = write_grids(cells, ("XDim", "YDim", "Layer"), attributes, A=lines)
    expected = np.where(CELLS + 1 == CELLS[0, 0], np.nan, (CELLS + 1) * 0.5 + 1)
    assert_same(by_k2(path, "--variable", "a[Layer=2]"), (expected, grid(-3e5, 9e5, 1e5), rasterio.CRS.from_epsg(6933)))


def test_a_projection_that_is_not_read_is_named_and_spares_the_other_grids():
    path = write_grids(A=f"{METRES} Projection=HE5_GCTP_SOM", B=f"{METRES} Projection=HE5_GCTP_SNSOID")
    assert 'a.he5: its grid "A" is in a projection that is not read ("GCTP_SOM")' in refusal(
        "info", path, "--variable", "a"
    )
    assert column(rows("zonal", "--raster", path, "--calc", "c = 2 * b", "--stats", "sum"), "sum") == [2 * CELLS.sum()]
