//! Builds a store from tangled, degenerate and far-flung geometry, and covers it with cells.

use std::path::Path;

use k2store::geo_types::{Geometry, GeometryCollection, LineString, MultiPoint, MultiPolygon, Polygon};
use k2store::{CellType, Feature, RasterInput, RasterSpec, Stat, StoreBuilder, VectorInput, Zonal};

use crate::answers;

const SIDE: u64 = 40;
const TRANSFORMS: [[f64; 6]; 3] =
    [[0.0, 1.0, 0.0, 0.0, 0.0, 1.0], [3.0, 0.8, 0.3, 40.0, 0.3, -0.8], [-180.0, 9.0, 0.0, 90.0, 0.0, -4.5]];

/// Mostly on or just beside the borders and centre lines of cells, where ties are.
fn coordinate(line: u8, style: u8) -> f64 {
    let nudge = [1e-6, -1e-6, 1.1e-6, -9e-7, 1e-13, 0.123].get(usize::from(style % 16)).unwrap_or(&0.0);
    let scale = [1e-300, 1e-9, 9.0, 1e4, 1e15, -1e97].get(usize::from(255 - style) / 4).unwrap_or(&1.0);
    (f64::from(line) / 2.0 - 30.0 + nudge) * scale
}

/// The first byte chooses the grid. Then come paths, split at 0xff: a byte for the role, and four for each vertex.
pub fn cover(_: &Path, input: &[u8]) {
    let Some((&grid, paths)) = input.split_first() else { return };
    let (mut polygons, mut others) = (Vec::<Polygon>::new(), Vec::<Geometry>::new());
    for (role, vertices) in paths.split(|&byte| byte == 0xff).filter_map(<[u8]>::split_first) {
        let path: LineString =
            vertices.as_chunks().0.iter().map(|&[x, y, a, b]| [coordinate(x, a), coordinate(y, b)]).collect();
        match (role % 8, polygons.last_mut()) {
            (0, _) => others.push(MultiPoint(path.into_points()).into()),
            (1, _) => others.push(path.into()),
            (2..=4, Some(polygon)) => polygon.interiors_push(path),
            _ => polygons.push(Polygon::new(path, Vec::new())),
        }
    }
    others.push(MultiPolygon(polygons).into());
    let collection = Geometry::GeometryCollection(GeometryCollection(others.clone()));
    let features = others.into_iter().rev().take(3).chain([collection]).map(Feature::new);
    let mut spec = RasterSpec::new(SIDE, SIDE, CellType::U16).with_transform(TRANSFORMS[usize::from(grid % 3)]);
    spec.crs = (grid % 3 == 2).then(|| "EPSG:4326".into());
    let cells = RasterInput::array("cells", spec, (0..SIDE * SIDE).map(|at| at as u16 % 7).collect::<Vec<_>>());
    let builder = StoreBuilder::new().raster(cells).vector(VectorInput::features("shapes", [], features));
    let store = builder.threads(1).temporary().unwrap();
    store.verify().unwrap();
    answers::of_every_query(&store).into_iter().for_each(|answer| drop(answer.unwrap()));

    // No cell is covered more than once.
    let check = |zone: k2store::Zone| {
        let count = zone.values[0].unwrap().to_f64();
        assert!((0.0..=(SIDE * SIDE) as f64).contains(&count), "{count} cells");
        Ok(())
    };
    store.query().rule(k2store::Rule::Center).zonal(&Zonal::new([Stat::Count]), check).unwrap();
}
