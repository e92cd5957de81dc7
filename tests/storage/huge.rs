//! A raster of more than 2^32 cells. It is nearly uniform, so its store is small enough to keep frozen.

use k2store::{CellBlock, CellType, Feature, RasterInput, RasterSource, RasterSpec, Result, Stat, Store};
use k2store::{StoreBuilder, Value, VectorInput, Zonal};

use crate::{TestStore, frozen_path, samples};

const SIDE: u64 = 65_600;
const PLAIN: u8 = 3;
/// The last lies past cell 2^32.
const PEAKS: [(u64, u64, u8); 2] = [(5, 9, 100), (65_590, 65_599, 200)];

struct Generated(RasterSpec);

impl RasterSource for Generated {
    fn spec(&self) -> &RasterSpec {
        &self.0
    }

    fn read_rows(&mut self, first: u64, count: u64) -> Result<CellBlock> {
        let mut cells = vec![PLAIN; (count * SIDE) as usize];
        for (row, col, value) in PEAKS.into_iter().filter(|peak| (first..first + count).contains(&peak.0)) {
            cells[((row - first) * SIDE + col) as usize] = value;
        }
        Ok(cells.into())
    }
}

fn builder() -> StoreBuilder<'static> {
    let all = Feature::new(samples::rectangle(0.0, 0.0, SIDE as f64, SIDE as f64));
    let cells = RasterInput::source("huge", Generated(RasterSpec::new(SIDE, SIDE, CellType::U8)));
    StoreBuilder::new().raster(cells).vector(VectorInput::features("all", [], [all]))
}

fn check(store: &Store) {
    let (cells, query) = (SIDE * SIDE, store.query());
    assert!(cells - 2 > 1 << 32);
    store.verify().unwrap();
    assert_eq!(store.raster(None).unwrap().valid_cells(), cells);
    assert_eq!(query.filter(..).unwrap()[0].cells, cells);
    assert_eq!(query.join(..=PLAIN).unwrap()[0].cells, cells - 2);
    let top = query.highest(1).unwrap()[0];
    assert_eq!((top.row, top.col, top.value), (65_590, 65_599, Value::Int(200)));
    let mut found = Vec::new();
    let keep = |zone: k2store::Zone| {
        found.extend(zone.values.iter().flatten().map(|value| value.to_f64()));
        Ok(())
    };
    query.zonal(&Zonal::new([Stat::Count, Stat::Sum, Stat::Median]), keep).unwrap();
    assert_eq!(found, [cells as f64, ((cells - 2) * 3 + 300) as f64, 3.0]);
}

#[test]
fn counts_pass_2_to_the_32_in_the_frozen_store() {
    check(&Store::open(frozen_path("v1/huge")).unwrap());
}

#[test]
#[ignore = "encodes 4.3 billion cells: run it with --release"]
fn more_than_2_to_the_32_cells_are_built_from_a_source() {
    check(&TestStore::new(builder()).open());
}
