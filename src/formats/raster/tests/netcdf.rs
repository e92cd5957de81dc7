use super::super::{RasterChoice, open};
use super::{assert_refused, bands, cells, first_band, fixture, pattern};
use crate::model::monitor::Monitor;
use crate::model::source::OwnSource;
use crate::model::source::RasterSource;

fn variable(name: &str) -> OwnSource {
    let choice = RasterChoice { variable: Some(name.into()), ..RasterChoice::default() };
    open(&fixture("missing.nc"), &choice, &Monitor::default()).unwrap().remove(0).source
}

#[track_caller]
fn assert_placed(source: &dyn RasterSource, want: [f64; 6]) {
    let got = source.spec().transform;
    assert!(got.iter().zip(want).all(|(got, want)| (got - want).abs() < 1e-12), "{got:?}");
}

#[test]
fn zstd_steps_in_a_group_are_labelled_bands_with_north_up() {
    let mut steps = bands(&fixture("steps.nc"));
    let labels: Vec<_> = steps.iter().map(|step| step.source.spec().label.clone().unwrap()).collect();
    let want =
        ["2001-01-01", "2001-02-30T12:00:00"].map(|date| [850, 500].map(|level| format!("{date}, level={level} hPa")));
    assert_eq!(labels, want.concat());
    for (band, step) in steps.iter_mut().enumerate() {
        let spec = step.source.spec();
        assert_eq!(
            (step.stem.as_str(), spec.scale, spec.offset, spec.crs.as_deref()),
            ("wind", 0.1, 5.0, Some("EPSG:4326"))
        );
        assert_placed(&*step.source, [-0.25, 0.5, 0.0, 51.95, 0.0, -0.1]);
        assert_eq!(cells(&mut *step.source), pattern(band, |_| true));
    }
}

#[test]
fn the_default_fill_value_is_masked() {
    assert_eq!(cells(&mut *variable("unwritten")), [vec![None; 15 * 24], vec![Some(1.0); 5 * 24]].concat());
}

#[test]
fn fill_missing_and_out_of_range_values_are_masked() {
    assert_eq!(
        cells(&mut *variable("marked")),
        pattern(0, |value| (1..=90).contains(&value) && ![3, 6, 7].contains(&value))
    );
}

#[test]
fn unsigned_bytes_keep_their_fill_value() {
    let want = pattern(0, |value| value != 1).into_iter().map(|cell| cell.map(|value| (256.0 - value) % 256.0));
    assert_eq!(cells(&mut *variable("unsigned")), want.collect::<Vec<_>>());
}

#[test]
fn longitude_before_latitude_is_turned() {
    assert_eq!(cells(&mut *variable("transposed")), pattern(0, |_| true));
}

#[test]
fn longitudes_run_on_across_the_seam() {
    assert_placed(&*first_band(&fixture("seam.nc")), [-10.5, 1.0, 0.0, 51.95, 0.0, -0.1]);
}

#[test]
fn kilometres_become_metres() {
    let mut grid = first_band(&fixture("kilometres.nc"));
    assert_placed(&*grid, [-500.0, 1000.0, 0.0, 500.0, 0.0, -1000.0]);
    assert_eq!(cells(&mut *grid), pattern(0, |_| true));
    assert!(grid.spec().crs.as_ref().unwrap().contains("4321000"));
}

#[test]
fn what_needs_a_decision_is_refused() {
    assert_refused(&fixture("missing.nc"), r#"choose from ["unwritten", "marked", "unsigned", "transposed"]"#);
}

#[test]
fn an_uneven_axis_places_its_cells() {
    let mut source = first_band(&fixture("uneven.nc"));
    assert_eq!(source.spec().bend.as_ref().unwrap().centre(0, 4).unwrap()[0], 8.0);
    assert_eq!(cells(&mut *source), pattern(0, |_| true));
}

#[test]
fn an_enumeration_is_a_raster_with_class_names() {
    let choice = RasterChoice { variable: Some("cover".into()), ..RasterChoice::default() };
    let mut cover = open(&fixture("enum.nc"), &choice, &Monitor::default()).unwrap().remove(0).source;
    assert_eq!(cells(&mut *cover)[..3], [Some(1.0), Some(0.0), Some(1.0)]);
    assert!(cover.spec().classes.get(crate::Value::Int(1)).is_some());
}

#[test]
fn a_plain_hdf5_dataset_beside_the_grid_does_no_harm() {
    assert_placed(&*first_band(&fixture("plain_hdf5.nc")), [10.0, 1.0, 0.0, 54.0, 0.0, -1.0]);
}

#[test]
fn a_classic_header_may_be_long() {
    use netcdf_writer::{NcAttrValue, NcFileBuilder, NcWriteOptions};
    let mut file = NcFileBuilder::new();
    file.add_attribute("history", NcAttrValue::Chars("step; ".repeat(60_000))).unwrap();
    let dimensions = [file.add_dimension("y", 1).unwrap(), file.add_dimension("x", 2).unwrap()];
    let grid = file.add_variable::<i16>("v", &dimensions).unwrap();
    file.write_variable(grid, &[3i16, 4]).unwrap();
    let folder = tempfile::tempdir().unwrap();
    let path = super::put(&folder, "a.nc", file.to_vec(NcWriteOptions::classic()).unwrap().1);
    assert_eq!(cells(&mut *first_band(&path)), [Some(3.0), Some(4.0)]);
}
