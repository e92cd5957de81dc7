//! Text that is read as expressions, one on each line, which are then worked out.

use std::path::Path;

use k2store::{Calendar, CellType, Question, RasterInput, RasterSpec, SeriesSpec, Stat, Time};

/// They may use the series `t` and the coarser raster `dem`.
pub fn ask(_: &Path, input: &[u8]) {
    let times = (0..20).filter_map(|step| Time::from_seconds(Calendar::Day360, (step - 9) * 43_200));
    let series = SeriesSpec::new(RasterSpec::new(2, 3, CellType::I16).with_nodata(7), 20).with_times(times);
    let raster = RasterSpec::new(1, 2, CellType::F32).with_transform([0.0, 2.0, 0.0, 0.0, 0.0, 2.0]);
    let question = Question::zonal([Stat::Mean, Stat::Median])
        .raster(RasterInput::series_array("t", series, Vec::from_iter(-60..60i16)))
        .raster(RasterInput::array("dem", raster, vec![0.5, f32::INFINITY]))
        .threads(1);
    let question = String::from_utf8_lossy(input).lines().try_fold(question, Question::calc);
    // A refusal is as good an end as an answer.
    let _ = question.and_then(Question::ask).and_then(|table| table.rows(|_| Ok(())));
}
