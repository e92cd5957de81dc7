//! Missing values, classes, dates, and reading in any order and chunking.

use std::collections::HashMap;
use std::ops::Range;
use std::sync::Mutex;

use proptest::prelude::*;

use super::*;
use crate::formats::cf::boxes::{self, Cuts};
use crate::model::cells::{CellType, Cells, Value};

/// A grid of these six cells with what `describe` adds.
fn grid(cells: impl Into<Cells>, describe: impl FnOnce(CfVariable) -> CfVariable) -> Cube {
    open(vec![describe(CfVariable::new("v", [("lat", 2), ("lon", 3)]).with_values(cells)), lat(), lon()])
}

#[test]
fn a_valid_range_can_make_integers_unsigned() {
    let bytes = vec![0i8, 100, -128, -6, -5, -1];
    for range in [[0i16, 250], [0, -6]] {
        let cube = grid(bytes.clone(), |v| v.with_numbers("valid_range", range));
        assert_eq!(valid_values(&cube), [0.0, 100.0, 128.0, 250.0]);
    }
    assert_eq!(valid_values(&grid(bytes, |v| v.with_numbers("valid_range", [-6, 250]))).len(), 5);
    let shorts = vec![0i16, 1, -2, -1, 5, 6];
    assert_eq!(valid_values(&grid(shorts.clone(), |v| v.with_numbers("valid_range", [5, -2]))), [65_534.0, 5.0, 6.0]);
    assert_eq!(valid_values(&grid(shorts, |v| v.with_numbers("valid_max", [50_000])))[2], -2.0);
}

#[test]
fn a_float32_marker_masks_float64_cells_however_they_were_rounded() {
    let cells = vec![-99.9, f64::from(-99.9f32), -99.8, 0.1, 0.2, 0.3];
    let cube = grid(cells, |v| v.with_numbers("missing_value", [-99.9f32]).with_numbers("valid_max", [0.2f32]));
    assert_eq!(valid_values(&cube), [-99.8, 0.1, 0.2]);
}

#[test]
fn values_that_are_already_unpacked_keep_their_packed_limits() {
    let unpacked = [0.0f32, 100.0, 101.0, -32_767.0, -1.0, f32::NAN].map(|stored| stored * 0.1 + 5.0);
    let packed = |v: CfVariable| v.with_numbers("scale_factor", [0.1]).with_numbers("add_offset", [5.0]);
    let ranged =
        grid(unpacked.to_vec(), |v| packed(v).decoded_from(CellType::I16).with_numbers("valid_range", [0, 100]));
    assert_eq!(valid_values(&ranged), [5.0, 15.0]);
    let unwritten = grid(unpacked.to_vec(), |v| packed(v).decoded_from(CellType::I16).with_default_fill());
    assert_eq!(valid_values(&unwritten).len(), 4);
    let signed = vec![0.0f32, 1.0, -1.0, -6.0, -128.0, 127.0];
    let mended = grid(signed, |v| v.decoded_from(CellType::I8).with_numbers("valid_range", [0, 250]));
    assert_eq!(valid_values(&mended), [0.0, 1.0, 250.0, 128.0, 127.0]);
}

#[test]
fn flags_name_the_classes() {
    for meanings in ["sea  bare_rock", "sea, bare_rock"] {
        let flags = |v: CfVariable| v.with_numbers("flag_values", [1i8, -56]).with_text("flag_meanings", meanings);
        let classes = grid(vec![0i8; 6], |v| flags(v).with_text("_Unsigned", "true")).spec.classes;
        assert_eq!(classes.iter().collect::<Vec<_>>(), [(Value::Int(1), "sea"), (Value::Int(200), "bare_rock")]);
        assert!(grid(vec![0i8; 6], |v| flags(v).with_numbers("flag_masks", [1, 2])).spec.classes.is_empty());
    }
}

#[test]
fn levels_are_bands_until_one_is_chosen() {
    let time = axis("time", "days since 2000-01-01", &[0.0, 1.0]);
    let level = axis("level", "hPa", &[850.0, 500.0]);
    let variables = vec![counting(&[&time, &level, &lat(), &lon()]), time, level, lat(), lon()];
    let all = open(variables.clone());
    assert_eq!((all.band_count(), all.step_times()), (4, None));
    assert_eq!(all.narrower_choice().unwrap(), "v[level=850]");

    let choose = |variable: &str| {
        open_with(variables.clone(), &RasterChoice { variable: Some(variable.into()), ..RasterChoice::default() })
    };
    let (upper, _) = choose("v[level=500.0]").unwrap();
    assert_eq!(upper.step_times().unwrap()[1].unwrap().time.to_string(), "2000-01-02");
    assert_eq!(valid_values(&upper)[5..7], [11.0, 18.0]);
    assert!(choose("v[level=1]").err().unwrap().to_string().ends_with("choose from 850, 500"));
}

#[test]
fn a_forecast_is_dated_by_when_it_holds() {
    let start =
        axis("time", "days since 2000-01-01", &[0.0, 1.0]).with_text("standard_name", "forecast_reference_time");
    let step = axis("step", "hours", &[6.0, 12.0]);
    let valid = CfVariable::new("valid_time", [("time", 2), ("step", 2)]).with_text("units", "hours since 2000-01-01");
    let grid = counting(&[&start, &step, &lat(), &lon()]).with_text("coordinates", "valid_time");
    let cube = open(vec![grid, start, step, valid.with_values(vec![6, 12, 30, 36]), lat(), lon()]);
    assert_eq!(cube.step_times().unwrap()[2].unwrap().time.to_string(), "2000-01-02T06:00:00");
}

/// How often each chunk has been asked for.
type Tally = Arc<Mutex<HashMap<Vec<u64>, u32>>>;

/// Time, latitude and longitude in this order of dimensions. A cell is `10_000 * step + 100 * row + col`.
fn chunked(order: &[usize], shape: [u64; 3], chunk: [u64; 3], is_south_up: bool, tally: Tally) -> Cube {
    let counts = |len: u64, step: f64| (0..len).map(|index| index as f64 * step).collect::<Vec<_>>();
    let axes = [
        axis("time", "days since 2000-01-01", &counts(shape[0], 1.0)),
        axis("lat", "degrees_north", &counts(shape[1], if is_south_up { 1.0 } else { -1.0 })),
        axis("lon", "degrees_east", &counts(shape[2], 1.0)),
    ];
    let cuts: Vec<_> = order.iter().map(|&axis| Cuts::Every(chunk[axis])).collect();
    let mut variable = CfVariable::new("v", order.iter().map(|&axis| (axes[axis].name.clone(), shape[axis])));
    variable.storage = crate::formats::cf::Storage::Chunked(cuts.clone());
    let order = order.to_vec();
    let read = move |slab: &[Range<u64>]| {
        let met: Vec<_> = cuts.iter().zip(slab).map(|(cuts, range)| cuts.chunks_of(range)).collect();
        boxes::places(&met).for_each(|chunk| *tally.lock().unwrap().entry(chunk).or_default() += 1);
        let cell = |place: Vec<u64>| {
            let along = |axis| place[order.iter().position(|&own| own == axis).unwrap()];
            let row = if is_south_up { shape[1] - 1 - along(1) } else { along(1) };
            10_000 * along(0) + 100 * row + along(2)
        };
        Ok(boxes::places(slab).map(cell).collect::<Vec<u64>>().into())
    };
    open([vec![variable.with_reader(CellType::U64, read)], axes.to_vec()].concat())
}

fn expected(slab: &[Range<u64>]) -> Cells {
    boxes::places(slab).map(|place| 10_000 * place[0] + 100 * place[1] + place[2]).collect::<Vec<_>>().into()
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 60, ..crate::seeded() })]
    #[test]
    fn any_chunking_is_read_right_and_once(
        order in Just(vec![0, 1, 2]).prop_shuffle(),
        shape in [1..12u64, 1..14u64, 1..14u64],
        chunk in [1..14u64, 1..8u64, 1..8u64],
        taken in [1..5u64, 1..9u64],
        is_south_up: bool,
    ) {
        let tally = Tally::default();
        let cube = Arc::new(chunked(&order, shape, chunk, is_south_up, tally.clone()));
        for step in (0..shape[0]).step_by(taken[0] as usize) {
            for top in (0..shape[1]).step_by(taken[1] as usize) {
                let slab = [step..shape[0].min(step + taken[0]), top..shape[1].min(top + taken[1]), 0..shape[2]];
                let [steps, rows, cols] = slab.clone();
                assert_eq!(cube.read(steps, rows, cols).unwrap().cells, expected(&slab));
            }
        }
        assert!(tally.lock().unwrap().values().all(|&count| count == 1));

        let tally = Tally::default();
        let cube = Arc::new(chunked(&order, shape, chunk, is_south_up, tally.clone()));
        let [step, row, col] = shape.map(|len| len / 2);
        let window = cube.band(step).read_window(row..row + 1, col..col + 1).unwrap().unwrap();
        assert_eq!(window.cells, expected(&[step..step + 1, row..row + 1, col..col + 1]));
        assert_eq!(tally.lock().unwrap().len(), 1);
    }
}
