"""Races k2store against the programs that its users would pick instead. See docs/benchmarks.md.

Answers are compared before any time counts. It prints Markdown tables.
"""

import argparse
import sys
import tempfile
import warnings
from pathlib import Path

import building
import catalogues
import curvilinear
import gribs
import growth
import jobs
import zarrs
import zonal
from timing import Program, RaceError

# These make their own data.
GENERATED = {
    "jobs": jobs.race,
    "growth": growth.race,
    "zarr": zarrs.race,
    "grib": gribs.race,
    "stac": catalogues.race,
    "curvilinear": curvilinear.race,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("race", choices=["zonal", "plots", "build", *GENERATED])
    parser.add_argument("--raster", type=Path, nargs="+", default=[], help="GeoTIFFs of one band; one but for build")
    parser.add_argument("--vector", type=Path, nargs="+", default=[], help="for zonal: layers of polygons")
    parser.add_argument("--k2", type=Path, default=Path("target/release/k2"), help="default: %(default)s")
    arguments = parser.parse_args()
    is_generated = arguments.race in GENERATED
    if not is_generated and not arguments.raster:
        parser.error(f"the race {arguments.race} needs --raster")
    for path in [arguments.k2, *arguments.raster, *arguments.vector]:
        if not path.exists():
            parser.error(f"{path} does not exist")
    warnings.simplefilter("ignore")

    with tempfile.TemporaryDirectory() as folder:
        k2 = Program(arguments.k2.resolve(), Path(folder))
        if is_generated:
            GENERATED[arguments.race](k2)
        elif arguments.race == "build":
            building.race(k2, arguments.raster)
        elif arguments.race == "plots":
            zonal.race_on_plots(k2, arguments.raster[0])
        else:
            zonal.race(k2, arguments.raster[0], arguments.vector)


try:
    main()
except (RaceError, OSError) as error:
    sys.exit(f"race: error: {error}")
