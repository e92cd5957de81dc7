use rand::prelude::*;
use zerocopy::IntoBytes;

use crate::container::PAGE;
use crate::model::cells::with_cells;
use crate::raster::{Coding, Place};
use crate::{CellType, Cells, ClassNames, Raster, RasterInput, RasterSpec, Store, StoreBuilder, Value};

const SIDE: usize = 400;

/// Rough ground, to a tenth.
fn heights() -> Vec<f64> {
    let mut rng = SmallRng::seed_from_u64(3);
    (0..SIDE * SIDE).map(|at| (at / SIDE * 3 + at % SIDE + rng.random_range(0..90)) as f64 / 10.0).collect()
}

fn store_of(spec: &RasterSpec, cells: &Cells) -> Store {
    let input = RasterInput::array("r", spec.clone(), crate::CellBlock::new(cells.clone()));
    StoreBuilder::new().raster(input).temporary().unwrap()
}

fn typed(values: &[f64], cell_type: CellType) -> Cells {
    match cell_type {
        CellType::F32 => values.iter().map(|&value| value as f32).collect::<Vec<_>>().into(),
        _ => values.to_vec().into(),
    }
}

fn assert_comes_back(store: &Store, cells: &Cells) {
    store.verify().unwrap();
    let read = store.raster("r").unwrap().read(0..SIDE as u64, 0..SIDE as u64).unwrap().cells;
    assert!(with_cells!(&read, read => read.as_bytes()) == with_cells!(cells, cells => cells.as_bytes()));
}

/// Holds every node against the cells under it.
fn assert_nodes_agree(raster: Raster, cells: &Cells) {
    let mut cursor = raster.cursor();
    let tree = raster.tree;
    for place in (0..=tree.root_step).flat_map(|step| Place::covering(tree.grid.window(), step)) {
        let runs = tree.grid.window().shared_runs(place.window());
        let under = runs.flat_map(|[run, _]| run).map(|at| tree.keys.scaled(cells.get(at).unwrap()).to_f64());
        let values: Vec<f64> = under.filter(|value| !value.is_nan()).collect();
        let node = cursor.node(place).unwrap();
        let moments = cursor.summary(place, &node, true).unwrap().moments(&tree.keys);
        assert_eq!(moments.weight, values.len() as f64);
        assert_eq!(node.is_partial, !values.is_empty() && values.len() as u64 != place.window().cells());
        if let Some(least) = values.iter().copied().reduce(f64::min) {
            let greatest = values.iter().copied().fold(least, f64::max);
            assert_eq!([node.min, node.max].map(|key| tree.keys.value(key).to_f64()), [least, greatest]);
            let sum: f64 = values.iter().sum();
            let scatter: f64 = values.iter().map(|value| (value - sum / moments.weight).powi(2)).sum();
            let is_near = |got: f64, want: f64| got == want || (got - want).abs() <= 1e-5 * want.abs();
            assert!(is_near(tree.keys.sum_of_values(moments.sum, moments.weight), sum), "{place:?}");
            assert!(sum.is_infinite() || is_near(tree.keys.rescale(tree.keys.rescale(moments.scatter)), scatter));
        }
    }
}

#[test]
fn a_few_odd_cells_cost_little_and_count_in_every_node() {
    for (cell_type, scale) in [(CellType::F32, 1.0), (CellType::F64, -2.0)] {
        let spec = RasterSpec { scale, ..RasterSpec::new(SIDE as u64, SIDE as u64, cell_type) };
        let mut values = heights();
        values[..40 * SIDE].fill(f64::NAN);
        let plain = store_of(&spec, &typed(&values, cell_type));
        let odd = [(5, 1.0 / 3.0), (77 * SIDE + 77, 0.25), (77 * SIDE + 78, -1e30), (SIDE * SIDE - 1, f64::INFINITY)];
        for (at, value) in odd.into_iter().chain([(77 * SIDE + 79, -0.0)]) {
            values[at] = value;
        }
        let cells = typed(&values, cell_type);
        let store = store_of(&spec, &cells);
        let raster = store.raster("r").unwrap();
        assert!(raster.bytes() < plain.raster("r").unwrap().bytes() + 3 * PAGE);
        assert_comes_back(&store, &cells);
        assert_nodes_agree(raster, &cells);
    }
}

#[test]
fn many_odd_cells_widen_the_coding_no_further_than_they_need() {
    let spec = RasterSpec::new(SIDE as u64, SIDE as u64, CellType::F32);
    for (odd, every, coding) in [(0.25, 100, Coding::Decimal(2)), (1.0 / 3.0, 700, Coding::Float32)] {
        let mut values = heights();
        values.iter_mut().skip(300 * SIDE).step_by(every / 4).for_each(|value| *value = odd);
        let cells = typed(&values, CellType::F32);
        let store = store_of(&spec, &cells);
        let tree = store.raster("r").unwrap().tree;
        assert!(tree.lender.is_none() && tree.keys.coding == coding);
        assert_comes_back(&store, &cells);
    }
}

#[test]
fn wide_areas_of_nan_beside_a_nodata_cost_little() {
    let spec = RasterSpec::new(SIDE as u64, SIDE as u64, CellType::F32);
    let mut values = heights();
    values[..150 * SIDE].fill(f64::NAN);
    values.chunks_mut(2 * SIDE).for_each(|rows| rows[..SIDE].fill(f64::NAN));
    values[351 * SIDE + 3] = 1.0 / 3.0;
    let plain = store_of(&spec, &typed(&values, CellType::F32));
    values[7] = -9999.0;
    values[353 * SIDE + 3] = -0.0;
    let cells = typed(&values, CellType::F32);
    let store = store_of(&spec.with_nodata(-9999), &cells);
    assert!(store.raster("r").unwrap().bytes() < plain.raster("r").unwrap().bytes() + 3 * PAGE);
    assert_comes_back(&store, &cells);
}

#[test]
fn a_precision_counts_the_digits_of_the_value() {
    let values = |spec: RasterSpec, cells: Cells| {
        let input = RasterInput::array("r", spec, crate::CellBlock::new(cells)).precision(1).nodata_values([7, 8]);
        let store = StoreBuilder::new().raster(input).temporary().unwrap();
        [0.5, 1.5, 2.5, 3.5].map(|x| store.raster("r").unwrap().value_at(x, 0.5).unwrap().map(Value::to_f64))
    };
    let spec =
        |cell_type, scale, offset| RasterSpec { scale, offset, ..RasterSpec::new(1, 4, cell_type).with_nodata(9) };
    let floats = vec![0.00123f32, 7.0, 9.0, -0.00567];
    assert_eq!(values(spec(CellType::F32, 1000.0, 0.0), floats.into()), [Some(1.2), None, None, Some(-5.7)]);
    let packed = vec![123i16, 7, 8, 9];
    assert_eq!(values(spec(CellType::I16, 0.01, 273.15), packed.clone().into()), [Some(274.4), None, None, None]);
    assert_eq!(values(spec(CellType::I16, 0.5, 1.0), packed.into()), [Some(62.5), None, None, None]);
}

#[test]
fn class_names_are_kept() {
    let values = [Value::Int(-3), Value::UInt(u64::MAX), Value::Float64(0.5)];
    let classes: ClassNames = values.into_iter().zip(["a", "=b", "ç"]).collect();
    let spec = RasterSpec { classes, ..RasterSpec::new(1, 1, CellType::U8) };
    assert_eq!(*store_of(&spec, &vec![1u8].into()).raster("r").unwrap().spec(), spec);
}
