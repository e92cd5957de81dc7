"""GRIB messages make the series that a user would expect: by name, time, period, level, member and forecast."""

import bz2
import gzip
import itertools
import json
import zipfile
from datetime import datetime, timedelta
from pathlib import Path

import geopandas
import numpy as np
import pytest
import rasterio
import shapely
import xarray
from gribs import COLS, ROWS, lon_lat, message, read_back, sampled, table, write
from peers import refusal, serve

TABLE = Path(__file__).parents[2] / "src/formats/raster/grib/names.txt"
NCEP = {"centre": 7, "localTablesVersion": 1}
RAIN = {**NCEP, "stepType": "accum", "parameterCategory": 1, "parameterNumber": 8}


@pytest.fixture(autouse=True)
def own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    geopandas.GeoSeries([shapely.box(-3, 50.2, 2.1, 54)], crs=4326).to_file("box.geojson")


def ask(raster, variable=None):
    chosen = ["--variable", variable] if variable else []
    return "zonal", "--raster", raster, *chosen, "--vector", "box.geojson", "--stats", "mean", "--time", "all"


def series(raster, variable=None, *words):
    """Each row after its fid, with January 2020 and round hours left out of its time; and the warnings."""
    rows, warnings = table(*ask(raster, variable), *words)
    lines = (" ".join(list(row.values())[1:]) for row in rows)
    return [line.replace("2020-01-", "").replace(":00:00", "").strip() for line in lines], warnings


def test_names_and_units_are_those_of_cfgrib():
    """Each line of the table is written as a message, which ecCodes names."""
    differing = []
    for line in TABLE.read_text().splitlines()[1:]:
        name, units, numbers, surface, statistic, at_ecmwf, *_ = map(str.strip, line.split("|"))
        if at_ecmwf:
            keys = dict(zip(["table2Version", "indicatorOfParameter"], map(int, at_ecmwf.split(".")), strict=True))
            edition = 1
        else:
            numbers, _, centre = numbers.partition("@")
            kind, _, height = (surface or "100=500").partition("=")
            keys, edition = {**NCEP, "centre": int(centre or 7), "tablesVersion": 2}, 2
            keys |= {"stepType": {"total": "accum", "any": "instant", "": "instant"}.get(statistic, statistic)}
            keys |= zip(
                ["discipline", "parameterCategory", "parameterNumber"], map(int, numbers.split(".")), strict=True
            )
            keys |= {"typeOfFirstFixedSurface": int(kind), "level": int(height or 0)}
        written = message(1.0, edition, **keys)
        theirs = [str(read_back(written, key)[0]) for key in ("cfVarName", "units")]
        if theirs[0] != name or (units and theirs[1] != units):
            differing.append((name, units, theirs))
    assert not differing


def test_other_variables_go_by_their_numbers():
    local = message(2.0, 1, centre=7, table2Version=128, indicatorOfParameter=167)
    write("a.grib", message(1.0, shortName="2t"), local, message(3.0, discipline=209, parameterNumber=6))
    assert '["t2m", "var128_167", "var209_0_6"]' in refusal(*ask("a.grib"))
    words = ("zonal", "--raster", "a.grib", "--vector", "box.geojson", "--stats", "mean")
    assert table(*words, "--calc", "x = t2m + var128_167 * var209_0_6")[0][0]["mean"] == "7"


@pytest.mark.parametrize("edition", [1, 2])
def test_hourly_rain_lies_in_the_hour_in_which_it_fell(edition):
    keys = {"stepType": "accum", "paramId": 228, "dataDate": 20191231, "dataTime": 1800}
    write("a.grib", *(message(float(end), edition, **keys, stepRange=f"{end - 1}-{end}") for end in (7, 5, 6)))
    rows, warnings = series("a.grib", "tp")
    assert rows == ["2019-12-31T22 5", "2019-12-31T23 6", "01T00 7"] and "dated by their start" in warnings
    table("build", "a.k2", "--raster", "a.grib")
    table("export", "a.k2", "-o", "a.nc")
    with xarray.open_dataset("a.nc") as kept:
        assert kept.tp.units == "m" and (np.diff(kept[kept.time.bounds]) == np.timedelta64(1, "h")).all()


@pytest.mark.parametrize("kind", ["IFS", "ERA5-Land"])
def test_totals_of_ecmwf_run_from_the_start_whatever_range_they_state(kind):
    def keys(end):
        return {"step": end} if kind == "IFS" else {"class": "l5", "stepType": "accum", "stepRange": f"{end - 1}-{end}"}

    write("a.grib", *(message(float(end**2), 1, paramId=228, **keys(end)) for end in (1, 2, 3)))
    rows, warnings = series("a.grib")
    assert rows == ["01T01 1", "01T02 4", "01T03 9"] and "tp[period=own]" in warnings
    assert series("a.grib", "tp[period=own]")[0] == ["01T00 1", "01T01 3", "01T02 5"]


def test_monthly_means_last_their_month():
    def month(value, **keys):
        return message(value, 1, unitOfTimeRange=1, **keys)

    analyses = {"paramId": 167, "timeRangeIndicator": 123, "P2": 1}
    forecasts = {"paramId": 228, "timeRangeIndicator": 130, "dataTime": 1800, "P2": 12}
    write(
        "a.grib",
        month(1.0, **analyses, numberIncludedInAverage=744),
        month(2.0, **analyses, dataDate=20200201, numberIncludedInAverage=696),
        month(1.0, **forecasts, dataDate=20191231, numberIncludedInAverage=62),
        month(2.0, **forecasts, dataDate=20200131, numberIncludedInAverage=58),
    )
    for name in ("t2m", "tp"):
        assert series("a.grib", name) == (["01 1", "2020-02-01 2"], "")


def write_gfs():
    """It rains `hour` mm in each hour. Each file has a bucket and a total, and the first has neither."""
    for end in range(0, 15, 3):
        starts = [(end - 1) // 6 * 6, 0] if end else []
        rain = (message(float(sum(range(start, end))), **RAIN, stepRange=f"{start}-{end}") for start in starts)
        write(f"gfs.t00z.pgrb2.0p25.f{end:03}", message(float(end), **NCEP, shortName="2t", step=end), *rain)
        Path(f"gfs.t00z.pgrb2.0p25.f{end:03}.idx").write_text("1:0:d=2020010100:TMP:2 m above ground:anl:\n")
    return "gfs.t00z.pgrb2.0p25.f*"


def test_the_buckets_of_gfs_are_never_counted_twice_in_silence():
    files = write_gfs()
    rows, warnings = series(files, "tp")
    assert rows == ["01T03 3", "01T06 15", "01T09 21", "01T12 51"]
    assert all(words in warnings for words in ("counts some time twice", "tp[period=own]", "tp[period=total]"))
    assert series(files, "tp[period=total]")[0] == ["01T03 3", "01T06 15", "01T09 36", "01T12 66"]
    assert series(files, "tp[period=6h]")[0] == ["01T00 15", "01T06 51"]
    rows, warnings = series(files, "tp[period=own]")
    assert rows == ["01T00 3", "01T03 12", "01T06 21", "01T09 30"] and "twice" not in warnings
    assert series(files, "tp[period=own]", "--calc", "day = daily_sum(tp)")[0] == [f"01 {sum(range(12))}"]
    assert len(series(files, "t2m")[0]) == 5


def test_hourly_rain_of_hrrr_leaves_out_the_totals_and_the_empty_first_field():
    ranges = {"0-0": 0.0, "0-1": 1.0, "0-2": 3.0, "1-2": 2.0, "0-3": 7.0, "2-3": 4.0}
    write("a.grib2", *(message(value, **RAIN, stepRange=own) for own, value in ranges.items()))
    assert series("a.grib2")[0] == ["01T00 1", "01T01 2", "01T02 4"]


def test_means_are_taken_apart_by_their_lengths_and_extremes_are_not():
    for kind in ("avg", "max"):
        keys = {**RAIN, "stepType": kind, "parameterNumber": 7}
        write(f"{kind}.grib", message(2.0, **keys, stepRange="0-1"), message(4.0, **keys, stepRange="0-3"))
    assert series("avg.grib", "prate[period=own]")[0] == ["01T00 2", "01T01 5"]
    assert "no accumulation or mean" in refusal(*ask("max.grib", "prate[period=own]"))


@pytest.mark.parametrize("edition", [1, 2])
def test_levels_and_members_are_axes_in_one_file_or_many(edition):
    for step, number, level in itertools.product((6, 0), (1, 0), (500, 850)):
        ensemble = {"productDefinitionTemplateNumber": 1} if edition == 2 else {}
        keys = {"shortName": "u", "typeOfLevel": "isobaricInhPa", "level": level, "number": number, "step": step}
        write(
            f"u_{level}_{number}_{step}.grib", message(float(level + 10 * number + step), edition, **ensemble, **keys)
        )
    write("all.grib", *(path.read_bytes() for path in Path().glob("u_*")))
    places = itertools.product((0, 6), (0, 1), (850, 500))
    wanted = [f"01T0{step} {number} {level} {level + 10 * number + step}" for step, number, level in places]
    for raster in ("all.grib", "u_*.grib"):
        assert series(raster) == (wanted, "")
        for level in ("level=500", "isobaricInhPa=500.0"):
            assert [row.split()[-1] for row in series(raster, f"u[{level},number=1]")[0]] == ["510", "516"]
    assert "choose from 500, 850" in refusal(*ask("u_*.grib", "u[level=700]"))


def test_kinds_of_one_name_are_not_mixed():
    ground = message(1.0, shortName="t", typeOfLevel="surface")
    aloft = message(2.0, shortName="t", typeOfLevel="isobaricInhPa", level=850, step=1)
    write("a.grib", ground, aloft)
    error = refusal(*ask("a.grib"))
    assert "t[typeOfLevel=surface]" in error and "t[typeOfLevel=isobaricInhPa]" in error
    assert sampled("a.grib", [0], [52], "--variable", "t[level=850]") == [2]

    derived = {"productDefinitionTemplateNumber": 2, "shortName": "2t"}
    write("b.grib", message(1.0, **derived, derivedForecast=0), message(2.0, **derived, derivedForecast=4, step=1))
    assert "t2m[product=spread]" in refusal(*ask("b.grib"))
    write("c.grib", message(1.0), message(2.0, grid=lon_lat(west=-3.9), step=1))
    assert "[grid=2]" in refusal(*ask("c.grib"))


def test_forecasts_for_one_time_are_kept_apart():
    runs = itertools.product((0, 6), (0, 6))
    write(
        "a.grib", *(message(10.0 * hour + step, shortName="2t", dataTime=100 * hour, step=step) for hour, step in runs)
    )
    rows, warnings = series("a.grib")
    assert rows == ["01T00 0 0", "01T00 6", "01T06 0 60", "01T06 6 6", "01T12 0", "01T12 6 66"]
    assert "t2m[step=shortest]" in warnings
    assert series("a.grib", "t2m[step=shortest]") == (["01T00 0", "01T06 60", "01T12 66"], "")
    assert series("a.grib", "t2m[step=6]") == (["01T06 6", "01T12 66"], "")
    assert series("a.grib", "t2m[start=2020-01-01T06]") == (["01T06 60", "01T12 66"], "")


def test_a_message_that_comes_twice_counts_once_unless_it_differs():
    cells = np.arange(ROWS * COLS)
    one, other = message(cells), message(cells, step=1)
    assert len(series(write("a.grib", one, other, one))[0]) == 2
    rows, warnings = series(write("a.grib", one, other, message(cells[::-1])))
    assert len(rows) == 4 and "[message=1]" in warnings


def test_packed_files_tiles_and_appended_files_give_the_same_series():
    cells = np.random.default_rng(0).integers(0, 999, (40, ROWS, COLS))
    messages = [message(own, 1 + step % 2, shortName="2t", step=step) for step, own in enumerate(cells)]
    wanted, _ = series(write("all.grib", *messages))
    assert len(wanted) == 40
    for step, written in enumerate(messages):
        write(f"hour{step}.grib.gz", gzip.compress(written))
        write(f"hour{step}.grib2.bz2", bz2.compress(written))
    with zipfile.ZipFile("download.zip", "w") as archive:
        archive.write("all.grib", "data.grib")
    for half, rows in enumerate((slice(6), slice(6, None))):
        grid = lon_lat(6, north=55.0 - 3 * half)
        write(
            f"tile{half}.grib", *(message(own[rows], 2, grid, shortName="2t", step=at) for at, own in enumerate(cells))
        )
    for raster in ("hour*.gz", "hour*.bz2", "download.zip", "tile*.grib"):
        assert series(raster) == (wanted, ""), raster

    table("build", "a.k2", "--raster", write("early.grib", *messages[:39]), "--vector", "box.geojson")
    table("add", "a.k2", "--append", "--raster", write("late.grib", messages[39]))
    stored, _ = table("zonal", "a.k2", "--stats", "mean", "--time", "all")
    assert [float(row["mean"]) for row in stored] == pytest.approx([float(row.split()[1]) for row in wanted])


def test_degree_days_where_people_live():
    rng, start = np.random.default_rng(1), datetime(2020, 1, 30)
    kelvins = 283 + rng.integers(-8, 9, (4, 1, ROWS, COLS)) + rng.integers(-32, 32, (4, 24, ROWS, COLS)) / 8
    for day, hour in itertools.product(range(4), range(24)):
        date = start + timedelta(day)
        when = {"dataDate": int(f"{date:%Y%m%d}"), "dataTime": 100 * hour}
        with open(f"era5_{date:%Y_%m}.grib", "ab") as out:
            out.write(message(kelvins[day, hour], 1, shortName="2t", **when) + message(1e5, 1, shortName="msl", **when))
    people = rng.integers(0, 99, (2 * ROWS, 2 * COLS)).astype("f4")
    transform = rasterio.Affine(0.25, 0, -4.25, 0, -0.25, 55.25)
    with rasterio.open("people.tif", "w", "GTiff", 2 * COLS, 2 * ROWS, 1, "EPSG:4326", transform, "float32") as out:
        out.write(people, 1)
    geopandas.GeoSeries([shapely.box(-4, 52, -1, 55), shapely.box(0, 50, 3.5, 53)], crs=4326).to_file("counties.gpkg")

    rows, _ = table(
        *("zonal", "--raster", "era5_*.grib", "--vector", "counties.gpkg", "--counts", "people.tif", "--stats", "mean"),
        *("--calc", "gdd = monthly_sum(max(daily_mean(t2m) - 283.15, 0))"),
    )
    months = np.maximum(kelvins.mean(1) - 283.15, 0).reshape(2, 2, ROWS, COLS).sum(1).repeat(2, 1).repeat(2, 2)
    boxes = (np.s_[1:13, 1:13], np.s_[9:21, 17:31])
    wanted = [np.average(month[box], weights=people[box]) for box in boxes for month in months]
    assert [row["time"] for row in rows] == ["2020-01-01", "2020-02-01"] * 2
    np.testing.assert_allclose([float(row["mean"]) for row in rows], wanted, rtol=1e-6)


def fetched(name, *words, has_ranges=True):
    """The requests and the bytes that a question by URL takes. Its answer must be that of the file."""
    with serve() as server:
        server.has_ranges = has_ranges
        assert series(f"{server.root}/{name}", *words) == series(name, *words)
    return len(server.paths), server.bytes_sent


def large(**keys):
    return message(np.arange(500 * 600) % 251, grid=lon_lat(500, 600, -50.0, 85.0, 0.25), **keys)


def test_of_long_messages_only_the_headers_and_the_wanted_rows_are_fetched():
    write("a.grib", *(large(shortName=name, step=step) for step in range(3) for name in ("2t", "10u", "10v", "2d")))
    requests, sent = fetched("a.grib", "t2m")
    assert requests <= 12 + 3 + 6 and sent < Path("a.grib").stat().st_size / 20
    assert fetched("a.grib", "t2m", has_ranges=False)[0] == 2


def test_a_file_of_short_messages_is_fetched_whole():
    cells = np.arange(100 * 120) % 251
    write("a.grib", *(message(cells, grid=lon_lat(100, 120), step=step) for step in range(100)))
    assert fetched("a.grib")[0] < 16


@pytest.mark.parametrize("publisher", ["NOAA", "ECMWF"])
def test_an_index_leads_to_the_variable_and_a_stale_one_does_no_harm(publisher):
    other, wanted = large(shortName="10u", bitsPerValue=8), large(shortName="2t", step=1)
    messages = [other] * 6 + [wanted] + [other] * 6
    starts = np.cumsum([0, *map(len, messages)]).tolist()

    def write_index(wanted_at):
        if publisher == "NOAA":
            names = ["TMP:2" if at == wanted_at else "UGRD:10" for at in range(13)]
            lines = [f"{at + 1}:{starts[at]}:d=2020010100:{names[at]} m above ground:anl:" for at in range(13)]
        else:
            lines = [
                json.dumps({"param": "2t" if at == wanted_at else "10u", "_offset": starts[at]}) for at in range(13)
            ]
        Path("a.grib2.idx" if publisher == "NOAA" else "a.index").write_text("\n".join(lines))

    write_index(6)
    assert fetched(write("a.grib2", *messages), "t2m")[0] <= 7
    assert fetched("a.grib2", None, "--calc", "x = 2 * t2m")[0] <= 7
    if publisher == "NOAA":
        write_index(3)
        fetched("a.grib2", "t2m")
    else:
        fetched(write("a.grib2", *messages, large(shortName="2t", step=2)), "t2m")
