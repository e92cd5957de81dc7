//! A series' runs, levels and leaves, and the nodes of its steps.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::{Inspector, raster, ratio};
use crate::container::{Container, Layer, PAGE};
use crate::model::error::{Error, Result};
use crate::raster::{Cursor, LEAF_SIDE, Place};
use crate::series::{LeafForm, RunLeaf, SeriesLayer, SeriesReader, SharedLeaves, StoredRun, step_tree};
use crate::store::report::{Report, report};

/// More would bury the rest of the report.
const MOST_RUNS: u64 = 20;

#[derive(Default)]
struct FormShare {
    leaves: u64,
    bytes: u64,
}

pub(super) fn summary(inspector: &mut Inspector, layer: &Layer, series: &SeriesLayer) -> Report {
    let mut reader = SeriesReader::new(inspector.container, series);
    let mut runs = Vec::new();
    let mut shares: BTreeMap<String, FormShare> = BTreeMap::new();
    let mut leaf = RunLeaf::default();
    for index in 0..series.runs {
        let Some(run) = inspector.attempt(reader.run(index)) else { continue };
        if index < MOST_RUNS {
            runs.extend(inspector.attempt(describe_run(&mut reader, &run)));
        }
        for place in Place::covering(series.grid.window(), 0) {
            // One damaged leaf should not hide the others.
            let record = reader.leaf_as_stored(&run, place, &mut leaf).and_then(|()| reader.record_of(&run, place));
            if let Some(record) = inspector.attempt(record).filter(|record| !record.is_empty()) {
                let share = shares.entry(form_name(leaf.form)).or_default();
                share.leaves += 1;
                share.bytes += record.end - record.start;
            }
        }
    }
    let leaves = shares.values().map(|share| share.leaves).sum();
    let forms = shares.into_iter().map(|(form, share)| {
        report! { form: form, leaves: share.leaves, share: ratio(share.leaves, leaves), bytes: share.bytes }
    });
    report! {
        name: &*layer.name,
        rows: series.spec.rows,
        cols: series.spec.cols,
        bend: super::raster::describe_bend(&series.spec),
        steps: series.steps,
        runs: series.runs,
        bits_per_cell: ratio(8 * layer.bytes(), series.cells().unwrap_or(u64::MAX)),
        levels: (0..=series.levels.top).map(|number| describe_level(series, number)).collect::<Report>(),
        first_runs: Report::List(runs),
        leaf_forms: forms.collect::<Report>(),
    }
}

fn form_name(form: LeafForm) -> String {
    let prediction = match (form.is_predicted_in_space, form.is_predicted_in_time) {
        _ if form.word_bytes == 0 => return "uniform at each step".into(),
        (true, true) => "predicted in space and time",
        (true, false) => "predicted in space",
        (false, true) => "predicted in time",
        (false, false) => "offsets",
    };
    format!("{prediction}, {} bits", 8 * form.word_bytes)
}

fn describe_run(reader: &mut SeriesReader, run: &StoredRun) -> Result<Report> {
    let present = run.present_keys();
    Ok(report! {
        first_step: run.first_number,
        steps: run.lanes,
        from: reader.time(run.first_step)?.map(|time| time.to_string()),
        type: run.packing.cell_type.name(),
        keys: raster::coding_name(run.keys.coding),
        scale: run.packing.scale,
        offset: run.packing.offset,
        min: present.map(|keys| run.keys.value(keys.low)),
        max: present.map(|keys| run.keys.value(keys.high)),
    })
}

/// Levels are numbered from the top, as a raster's are.
fn describe_level(series: &SeriesLayer, number: u32) -> Report {
    let level = series.levels.top - number;
    report! {
        level: number,
        side: 1u64 << Place::shift_of(level),
        nodes_in_each_run: series.levels.nodes(level).cells(),
        holds: if level == 0 { "extremes over all steps, and cells" } else { "extremes and totals for each step" },
    }
}

pub(super) fn level(series: &SeriesLayer, number: usize) -> Result<Report> {
    let top = series.levels.top;
    if number > top as usize {
        return Err(Error::argument(format!("there is no level {number}; each run's tree has levels 0 to {top}")));
    }
    Ok(describe_level(series, number as u32))
}

/// A node at the step of this number, or else at the first.
pub(super) fn node(container: &Container, series: SeriesLayer, number: Option<u64>, at: [u64; 3]) -> Result<Report> {
    let series = Arc::new(series);
    let mut reader = SeriesReader::new(container, &series);
    let [first, last] = series.numbers;
    let missing = || Error::argument(format!("there is no such step; the series has steps {first} to {last}"));
    let step = reader.step_numbered(number.unwrap_or(first))?.ok_or_else(missing)?;
    let (tree, _) = step_tree(container, &series, &SharedLeaves::default(), step)?;
    let [row, col, side] = at;
    if side != LEAF_SIDE as u64 || row >= series.spec.rows || col >= series.spec.cols {
        return raster::node(container, &tree, row, col, side);
    }

    let place = Place::leaf((row / side) as i64, (col / side) as i64);
    let (_, run) = reader.run_of(step)?;
    let lane = (step - run.first_step) as usize;
    let record = reader.record_of(&run, place)?;
    let offset = series.leaves_start() + record.start;
    let mut leaf = RunLeaf::default();
    reader.leaf_as_stored(&run, place, &mut leaf)?;
    let window = leaf.window;
    let value = |row, col| leaf.key(RunLeaf::cell_at(window, row, col), lane).map(|key| leaf.keys.value(key));
    let row_of_values = |row| (window.left..window.right).map(|col| value(row, col)).collect::<Report>();
    Ok(report! {
        node: raster::describe(&mut Cursor::new(container, &tree), place)?,
        run: describe_run(&mut reader, &run)?,
        record: report! { offset: offset, page: offset / PAGE, bytes: record.end - record.start },
        form: form_name(leaf.form),
        keys: raster::coding_name(leaf.keys.coding),
        unit: leaf.unit,
        cells: (window.top..window.bottom).map(row_of_values).collect::<Report>(),
    })
}
