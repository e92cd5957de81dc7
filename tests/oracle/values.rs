//! Cells of every type come back bit for bit, and compare as numbers.

use k2store::geo_types::Rect;
use k2store::{Cells, Feature, Layout, RasterInput, RasterSpec, Stat, Store, StoreBuilder, Value, VectorInput, Zonal};
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

const COLS: u64 = 45;

/// With one feature over all of it.
fn store_of(
    cells: impl Into<Cells>,
    cols: u64,
    change: impl FnOnce(RasterSpec) -> RasterSpec,
    layout: Layout,
) -> Store {
    let cells = cells.into();
    let spec = change(RasterSpec::new(cells.len() as u64 / cols, cols, cells.cell_type()));
    let everything = Feature::new(Rect::new((0.0, 0.0), (spec.cols as f64, spec.rows as f64)));
    let raster = RasterInput::array("cells", spec, k2store::CellBlock::new(cells)).layout(layout);
    StoreBuilder::new().raster(raster).vector(VectorInput::features("all", [], [everything])).temporary().unwrap()
}

fn row_of(cells: impl Into<Cells>) -> Store {
    let cells = cells.into();
    let cols = cells.len() as u64;
    store_of(cells, cols, |spec| spec, Layout::Blocks)
}

fn count(store: &Store, range: impl Into<k2store::ValueRange>) -> u64 {
    store.query().join(range).unwrap().iter().map(|found| found.cells).sum()
}

fn stat(store: &Store, stat: Stat) -> f64 {
    let mut value = None;
    let keep = |zone: k2store::Zone| {
        value = zone.values[0];
        Ok(())
    };
    store.query().zonal(&Zonal::new([stat]), keep).unwrap();
    value.unwrap().to_f64()
}

#[test]
fn every_type_comes_back_bit_for_bit() {
    let mut random = StdRng::seed_from_u64(1);
    macro_rules! of_bits {
        ($($type:ty),*) => { vec![$(Cells::from((0..COLS * 20).map(|_| <$type>::from_le_bytes(random.random())).collect::<Vec<_>>())),*] };
    }
    let mut all = of_bits!(u8, i8, u16, i16, u32, i32, u64, i64, f32, f64);
    let odd = [-0.0, f32::INFINITY, f32::NEG_INFINITY, f32::MIN_POSITIVE, f32::MAX, 1.0 / 3.0];
    let tenths = || (0..COLS * 20).map(|index| index as f32 / 10.0);
    all.push(tenths().map(|cell| if cell == 7.0 { -0.0 } else { cell }).collect::<Vec<_>>().into());
    all.push(tenths().skip(odd.len()).chain(odd).collect::<Vec<_>>().into());
    for (cells, layout) in all.iter().flat_map(|cells| [(cells, Layout::Blocks), (cells, Layout::Paper)]) {
        let store = store_of(cells.clone(), COLS, |spec| spec, layout);
        store.verify().unwrap();
        // As text, in which NaN equals NaN and -0.0 differs from 0.0.
        assert_eq!(
            format!("{:?}", store.raster(None).unwrap().read(0..20, 0..COLS).unwrap().cells),
            format!("{cells:?}")
        );
    }
}

#[test]
fn a_bound_is_rounded_to_float32() {
    assert_eq!(count(&row_of(vec![123.1f32, 123.2, 123.3, 1.0 / 3.0]), 123.2..=123.2), 1);
    assert_eq!(count(&row_of(vec![123.1f32, 123.2, 123.3]), 123.2..=123.2), 1);
}

#[test]
fn zeros_are_equal_and_infinities_are_values_but_nan_is_not() {
    let store = row_of(vec![-0.0, 0.0, f64::INFINITY, f64::NEG_INFINITY, f64::NAN]);
    assert_eq!(
        [count(&store, 0.0..=0.0), count(&store, ..=-0.0), count(&store, 1e308..), count(&store, ..)],
        [2, 3, 1, 4]
    );
    assert_eq!(store.query().lowest(1).unwrap()[0].value.to_f64(), f64::NEG_INFINITY);
}

#[test]
fn wide_integers_compare_exactly_and_their_sums_do_not_wrap() {
    let store = row_of(vec![u64::MAX, u64::MAX - 1, 0]);
    assert_eq!([count(&store, u64::MAX..), count(&store, -5.0..=0.5)], [1, 1]);
    assert_eq!(store.query().highest(1).unwrap()[0].value, Value::from(u64::MAX));
    assert_eq!(stat(&store, Stat::Sum), 2.0 * u64::MAX as f64);
}

#[test]
fn a_negative_scale_turns_the_order_round() {
    let scaled = |mut spec: RasterSpec| {
        spec.scale = -0.5;
        spec.offset = 10.0;
        spec.with_nodata(9)
    };
    let store = store_of(vec![0i16, 2, 4, 9], 4, scaled, Layout::Blocks);
    let highest = store.query().highest(1).unwrap()[0];
    assert_eq!((highest.value.to_f64(), highest.col, count(&store, ..=9.0)), (10.0, 0, 2));
    assert_eq!([Stat::Mean, Stat::Min, Stat::Nodata].map(|name| stat(&store, name)), [9.0, 8.0, 1.0]);
}

#[test]
fn variance_keeps_its_digits_far_from_zero() {
    let cells: Vec<f64> = (0..4096).map(|index| 1e9 + f64::from(index % 2) / 3.0).collect();
    let expected = (cells[1] - cells[0]).powi(2) / 4.0;
    let store = store_of(cells, 64, |spec| spec, Layout::Blocks);
    assert!((stat(&store, Stat::Variance) / expected - 1.0).abs() < 1e-6);
}

#[test]
fn a_quantile_that_is_reached_exactly_is_a_midpoint() {
    assert_eq!(stat(&row_of(vec![1u8, 2, 3, 4]), Stat::Median), 2.5);
    assert_eq!(stat(&row_of(vec![0u8, 0, 0, 10]), Stat::Median), 0.0);
}
