"""Runs the same commands with several builds of `k2`, and fails unless they print and write the same bytes.

    python3 tests/platforms/compare.py target/debug/k2 "wine k2.exe" "qemu-aarch64 k2"

The commands are chosen to reach every vector kernel, and every function of libm that k2store or its crates call.
"""

import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

DATA = Path(__file__).parents[2] / "data"
ALL = "count,sum,mean,min,max,stdev,median"
SMALL = "--where \"name IN ('Luxembourg', 'Slovenia')\""
PROJECTIONS = [
    "EPSG:3035",
    "EPSG:3857",
    "EPSG:27700",
    "EPSG:2154",
    "EPSG:3413",
    "EPSG:8857",
    "+proj=moll +datum=WGS84",
    "+proj=aea +lat_1=43 +lat_2=62 +lon_0=10 +datum=WGS84",
]
COMMANDS = [
    "build europe.k2 --raster sample/relief.tif --vector sample/countries.geojson",
    (
        "build valley.k2 --raster valley/dem.tif valley/cover.tif valley/people.tif"
        " --vector valley/parcels.fgb valley/districts.geojson valley/plots.csv"
    ),
    "build paper.k2 --raster valley/rain.tif --layout paper",
    "build weather.k2 --raster valley/temperature.nc --vector valley/districts.geojson",
    (
        "build curves.k2 --raster valley/people.tif"
        " --calc 'curve = sin(people) + cos(1e6 * people) * tan(people) + exp(people / 7) + atan2(people, 3)'"
        " --calc 'power = log(people) + log10(people) * people ** 0.37 + 10 ** (people / 99) + 2 ** (people / 9)'"
        " --calc 'zeros = min(0 * (people - 5), -0 * people) / max(people - 5, 0 * (5 - people))'"
    ),
    "export curves.k2 --raster zeros -o zeros.tif",
    "export weather.k2 --calc 'odd = sqrt(sin(temperature))' --time 2020-07-01..2020-07-05 -o odd.nc",
    f"zonal europe.k2 --stats {ALL} --area km2",
    f"zonal europe.k2 --stats {ALL} --buffer 12345 {SMALL} -o buffers.fgb",
    "join europe.k2 --min 1000 --max 2000",
    "topk europe.k2 --by mean -k 5",
    f"zonal valley.k2 --raster dem --vector districts --stats {ALL} --counts people --geodesic -o heights.parquet",
    "zonal valley.k2 --raster cover --vector districts --categories",
    "join valley.k2 --raster dem --vector parcels --min 200 --max 500 --only cover=20",
    "sample valley.k2 --raster dem --vector plots --method bilinear",
    f"zonal weather.k2 --time all --stats {ALL}",
    "join weather.k2 --time all --min 25",
    (
        "zonal --raster valley/hourly.nc --vector valley/districts.geojson --time 2020-07-01..2020-07-03"
        " --calc 'warmth = daily_mean(t2m) - 273.15' --stats mean,max"
    ),
    *(f"topk europe.k2 -k 2 --output-crs '{crs}' -o {index}.geojson" for index, crs in enumerate(PROJECTIONS)),
    "render europe.k2 --colours terrain -k 3 --label name --size 300 -o europe.png",
]


def outcomes(program: str) -> dict[str, bytes]:
    """What each command prints, and each file that they write."""
    *runner, path = shlex.split(program)
    found = {}
    with tempfile.TemporaryDirectory() as folder:
        shutil.copytree(DATA, folder, dirs_exist_ok=True)
        given = set(Path(folder).iterdir())
        for command in COMMANDS:
            words = [*runner, str(Path(path).resolve()), *shlex.split(command)]
            done = subprocess.run(words, cwd=folder, capture_output=True, check=False)
            if done.returncode != 0:
                sys.exit(f"{program} {command}\nexit code {done.returncode}: {done.stderr.decode()}")
            found[command] = done.stdout
        found.update((file.name, file.read_bytes()) for file in set(Path(folder).iterdir()) - given)
    return found


def main(first: str, *others: str) -> int:
    expected = outcomes(first)
    passed = failed = 0
    for program in others:
        found = outcomes(program)
        for name in sorted(expected.keys() | found.keys()):
            if found.get(name) == expected.get(name):
                passed += 1
            else:
                failed += 1
                print(f"{program} differs from {first} in: {name}")
    print(f"{passed} passed, {failed} failed")
    return 1 if failed or not passed else 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
