//! Asks a store everything. The fuzz targets share this file.

use std::fmt::{Debug, Write};
use std::path::Path;

use k2store::raw::{View, dump};
use k2store::{
    AreaUnit, CellRun, Error, ErrorKind, Query, Question, Raster, Result, Rule, Series, Stat, Store, ValueRange,
    Vector, Zonal,
};

/// A few bytes can describe a sound raster of 10^11 cells, so lists of cells are cut off.
const MOST_BYTES: usize = 200_000;

/// Each query's answer as text, for each raster with each vector layer.
pub fn of_every_query(store: &Store) -> Vec<Result<String>> {
    let mut answers: Vec<_> = store.vectors().map(features).collect();
    for series in store.all_series() {
        answers.extend(over_time(store, series));
    }
    // One step in so many is enough.
    for raster in store
        .rasters()
        .enumerate()
        .filter(|(index, raster)| raster.series().is_none() || index % 17 == 0)
        .map(|(_, raster)| raster)
    {
        let (spec, [x0, y0, x1, y1]) = (raster.spec(), raster.bounds());
        let query = store.query().raster(raster);
        answers.push(text(raster.read(0..spec.rows.min(40), spec.cols.saturating_sub(70)..spec.cols)));
        answers.push(text(raster.value_at(x0.midpoint(x1), y0.midpoint(y1))));
        answers.push(streamed(|out| query.search(upper_half(raster), |run| put_run(out, 0, run))));
        for vector in store.vectors() {
            answers.extend(of_pair(query.clone().vector(vector), raster));
        }
    }
    answers
}

/// Asks everything, and says whether the store verifies. If it does, no query may call it damaged.
pub fn check_against_verify(store: &Store) -> bool {
    let mut errors = of_every_query(store).into_iter().filter_map(Result::err);
    let (damage, is_sound) =
        (errors.find(|error| matches!(error.kind(), ErrorKind::Damaged { .. })), store.verify().is_ok());
    assert!(!is_sound || damage.is_none(), "verify missed {damage:?}");
    is_sound
}

fn over_time(store: &Store, series: Series) -> Vec<Result<String>> {
    use Stat::*;
    let spec = series.spec();
    let mut questions = vec![Question::search().range(200..=210)];
    for vector in store.vectors() {
        let stats = [Question::zonal([Count, Mean, Variance, Max, Nodata]), Question::zonal([Median])];
        let others = [Question::join().range(30..), Question::top_k(3), Question::top_k(3).by(Mean).lowest(true)];
        questions.extend(stats.into_iter().chain(others).map(|question| question.vector(vector)));
    }
    let answer = |question: Question| {
        let table = question.store(store).raster(series.name()).time("..2020-01").ask()?;
        streamed(|out| table.rows(|row| put(out, row)))
    };
    let mut answers = vec![text(series.read(0..series.steps().min(20), 0..spec.rows.min(20), 0..spec.cols.min(40)))];
    answers.extend(questions.into_iter().filter(|_| series.span().is_some()).map(answer));
    answers
}

fn of_pair<'s>(query: Query<'s>, raster: Raster<'s>) -> Vec<Result<String>> {
    use Stat::*;
    let (range, [x0, y0, x1, y1]) = (upper_half(raster), raster.bounds());
    let zonal = |query: &Query<'s>, zonal| streamed(|out| query.zonal(&zonal, |zone| put(out, zone)));
    let (touched, centres) = (query.clone().rule(Rule::Touched), query.clone().rule(Rule::Center));
    let clipped = centres.clone().bbox([x0, y0, x0.midpoint(x1), y1]);
    let weighted = Zonal::new([Sum]).weights(raster);
    vec![
        text(query.filter(range)),
        text(query.join(range)),
        text(clipped.join(..)),
        streamed(|out| centres.join_cells(range, |fid, run| put_run(out, fid, run))),
        text(touched.highest(5)),
        text(query.clone().on_boxes(true).lowest(5)),
        zonal(&query, Zonal::new([Count, Mean, Variance, MinX, MaxY, Nodata, Outside])),
        zonal(&centres, Zonal::new([Median, Majority]).categories(true)),
        zonal(&clipped, if raster.spec().crs.is_some() { weighted.area(AreaUnit::SquareMetres) } else { weighted }),
    ]
}

/// Has the inspector show each of its views, whatever comes of it.
pub fn inspect(path: &Path) {
    let nodes = [16, 64].map(|side| View::Node { row: 17, col: 17, side });
    let others = [View::Overview, View::Section("dacs".into()), View::Page(1), View::Level(2), View::RtreeNode(1)];
    for dump in others.iter().chain(&nodes).flat_map(|view| dump(path, None, view)) {
        assert!(!dump.report.to_json().is_empty());
    }
}

fn upper_half(raster: Raster) -> ValueRange {
    ValueRange::new(raster.mean().filter(|mean| mean.is_finite()).map(Into::into), None)
}

fn features(vector: Vector) -> Result<String> {
    let mut reader = vector.reader();
    streamed(|out| (0..vector.len()).try_for_each(|fid| put(out, (reader.geometry(fid)?, reader.attributes(fid)?))))
}

fn text(answer: Result<impl Debug>) -> Result<String> {
    answer.map(|answer| format!("{answer:?}"))
}

fn streamed(query: impl FnOnce(&mut String) -> Result<()>) -> Result<String> {
    let mut out = String::new();
    match query(&mut out) {
        Err(error) if !matches!(error.kind(), ErrorKind::Cancelled) => Err(error),
        _ => Ok(out),
    }
}

fn put(out: &mut String, row: impl Debug) -> Result<()> {
    writeln!(out, "{row:?}").unwrap();
    if out.len() < MOST_BYTES { Ok(()) } else { Err(Error::from(ErrorKind::Cancelled)) }
}

fn put_run(out: &mut String, fid: u64, run: CellRun) -> Result<()> {
    let digest = run.values().fold(0u64, |digest, value| digest.rotate_left(7) ^ value.to_f64().to_bits());
    put(out, (fid, run.row(), run.cols(), digest))
}
