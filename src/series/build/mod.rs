//! Writes a series: new steps are encoded on all threads, and runs that exist are copied as they are.

mod cells;
mod gather;
mod record;
mod tiles;
mod unscaled;

use std::ops::Range;
use std::path::Path;

use zerocopy::IntoBytes;

use self::unscaled::Unscaled;
use super::layer::{SeriesLayer, StoredRun};
use super::plane::SLACK_BYTES;
use super::reader::SeriesReader;
use crate::container::{ContainerWriter, Extent, LayerDraft, LayerKind, PropertyKind, SectionKind};
use crate::model::cells::CellType;
use crate::model::error::{Error, Result};
use crate::model::limits::check_raster_size;
use crate::model::monitor::Monitor;
use crate::model::series::{MAX_STEPS, SeriesSource, SeriesSpec};
use crate::model::source::RasterSpec;
use crate::model::step_time::StepTime;
use crate::model::time_axis::TimeAxis;
use crate::model::window::Window;
use crate::raster::build::Encoding;
use crate::raster::encode_properties;
use crate::support::spool::Spool;

/// Says whether any leaf that a window meets is needed. The others are stored as having no valid cell.
pub(crate) type Wanted<'a> = &'a (dyn Fn(Window) -> bool + Sync);

/// Steps that are to be encoded.
pub(crate) struct NewSteps<'a> {
    /// What messages call the source.
    pub origin: &'a Path,
    /// Among the source's.
    pub steps: Range<u64>,
    /// The N in the name of the first.
    pub first_number: u64,
    pub encoding: &'a Encoding,
    pub wanted: Option<Wanted<'a>>,
    pub threads: usize,
    pub monitor: &'a Monitor,
}

pub(crate) struct SeriesWriter<'w, 'f> {
    name: String,
    writer: &'w mut ContainerWriter<'f>,
    draft: LayerDraft,
    /// Of the runs so far.
    layer: SeriesLayer,
    leaves_end: u64,
    step_times: Vec<StepTime>,
    label_ends: Spool,
    label_text: Spool,
}

/// Refuses a source whose description cannot be stored, or contradicts itself.
pub(crate) fn check_spec(spec: &SeriesSpec, origin: &Path) -> Result<()> {
    let steps = spec.steps();
    if !(1..=MAX_STEPS).contains(&steps) {
        let cause = format!("it has {steps} steps, and a series has from 1 to {MAX_STEPS}");
        return Err(Error::input(origin, cause, if steps == 0 { "give it one" } else { "split it into several" }));
    }
    check_raster_size(origin, spec.raster.rows, spec.raster.cols)?;
    let mut raster = spec.raster.clone();
    for stretch in &spec.stretches {
        raster.scale = stretch.packing.scale;
        raster.offset = stretch.packing.offset;
        raster.check_meaning(origin)?;
    }
    for (count, what) in [(spec.times.len(), "times"), (spec.periods.len(), "periods"), (spec.labels.len(), "labels")] {
        if count != 0 && count as u64 != steps {
            return Err(Error::input(origin, format!("it has {count} {what} for {steps} steps"), "give one for each"));
        }
    }
    for (step, period) in spec.periods.iter().enumerate().filter(|(_, period)| period.start != period.end) {
        if spec.times.get(step).and_then(|&time| StepTime::within(time, period)).is_none() {
            let cause =
                format!("step {} lasts from {} to {}, and has no time then", step + 1, period.start, period.end);
            return Err(Error::input(origin, cause, "give each step a time in its period, and in the same calendar"));
        }
    }
    for (step, &[earlier, later]) in (2..).zip(spec.times.array_windows()) {
        if later.calendar() != earlier.calendar() {
            return Err(Error::input(origin, format!("step {step} is in another calendar"), "give all times in one"));
        }
        if later <= earlier {
            let cause = format!("step {step} is at {later}, and the one before it at {earlier}");
            return Err(Error::input(origin, cause, "sort the steps by time, and keep one of each"));
        }
    }
    Ok(())
}

impl<'w, 'f> SeriesWriter<'w, 'f> {
    /// `spec` gives the grid, CRS, palette, classes, quantity and axes.
    pub fn new(name: &str, spec: &RasterSpec, writer: &'w mut ContainerWriter<'f>) -> Result<Self> {
        let layer = SeriesLayer::empty(RasterSpec { label: None, period: None, ..spec.clone() });
        let layer = layer.ok_or_else(|| Error::input(name, "its grid has no place", "correct its georeferencing"))?;
        let draft = writer.draft();
        writer.start_section(SectionKind::SERIES_LEAVES);
        Ok(Self {
            name: name.into(),
            label_ends: draft.scratch.spool(),
            label_text: draft.scratch.spool(),
            writer,
            draft,
            layer,
            leaves_end: 0,
            step_times: Vec::new(),
        })
    }

    /// Adds the steps of a source that has passed [`check_spec`].
    pub fn encode(&mut self, source: &mut dyn SeriesSource, new: &NewSteps) -> Result<()> {
        let steps = self.layer.steps + (new.steps.end - new.steps.start);
        if steps > MAX_STEPS || new.first_number + steps > u32::MAX.into() {
            let cause = format!("with it the series would have {steps} steps, and the limit is {MAX_STEPS}");
            return Err(Error::input(new.origin, cause, "start another series"));
        }
        let spec = source.spec();
        // Times print alike however many of a source's steps are taken.
        self.layer.has_clock = self.layer.has_clock || spec.times.iter().any(|time| time.second_of_day() != 0);
        // They last as long too, so their periods come from the whole axis.
        let axis = spec.time_axis();
        for step in new.steps.start as usize..new.steps.end as usize {
            self.push_step(axis.as_ref(), step, spec.labels.get(step).map_or("", String::as_str))?;
        }
        if Unscaled::is_needed(spec, new.encoding) {
            let encoding = Encoding { nodata: Vec::new(), ..new.encoding.clone() };
            let of_values = NewSteps { steps: new.steps.clone(), encoding: &encoding, ..*new };
            return self.encode_runs(&mut Unscaled::new(source, new.encoding), &of_values);
        }
        self.encode_runs(source, new)
    }

    /// Adds a run of a stored series on the same grid, with no leaf decoded. `axis` is that series'.
    pub fn copy_run(&mut self, old: &mut SeriesReader, axis: Option<&TimeAxis>, run: &StoredRun) -> Result<()> {
        for step in run.steps() {
            self.push_step(axis, step as usize, &old.label(step)?)?;
        }
        let layer = old.layer;
        let leaf_bytes = old.entry(run, layer.levels.nodes(0).cells() - 1)?.end.get();
        copy_bytes(old, layer.sections.leaves, run.leaves_start, leaf_bytes, |bytes| self.writer.write(bytes))?;
        let nodes = self.draft.section(SectionKind::SERIES_NODES);
        let nodes_start = nodes.len();
        let node_bytes = layer.levels.bytes(run.lanes);
        copy_bytes(old, layer.sections.nodes, run.nodes_start, node_bytes, |bytes| nodes.write(bytes))?;
        self.push_run(StoredRun { nodes_start, ..*run }, leaf_bytes)
    }

    fn push_step(&mut self, axis: Option<&TimeAxis>, step: usize, label: &str) -> Result<()> {
        let step_time = axis.map(|axis| axis.steps()[step]);
        self.step_times.extend(step_time);
        // Files differ in their zone where it has summer time. In the one furthest ahead, each midnight is in its day.
        let zones = [self.layer.zone_seconds, axis.map_or(0, TimeAxis::zone_seconds)];
        self.layer.zone_seconds = zones.into_iter().filter(|&zone| zone != 0).max().unwrap_or(0);
        let time = step_time.map(|step| step.time);
        if let Some(time) = time {
            self.layer.times.get_or_insert([time; 2])[1] = time;
            self.layer.has_clock |= time.second_of_day() != 0;
            self.draft.section(SectionKind::SERIES_TIMES).write(&time.seconds().to_le_bytes())?;
        }
        if time.is_none_or(|time| label.is_empty() || label != time.to_string()) {
            self.label_text.write(label.as_bytes())?;
        }
        self.label_ends.write(&self.label_text.len().to_le_bytes())
    }

    /// Records a run whose leaves and nodes have just been written.
    fn push_run(&mut self, mut run: StoredRun, leaf_bytes: u64) -> Result<()> {
        let layer = &mut self.layer;
        run.first_step = layer.steps;
        run.leaves_start = self.leaves_end;
        if layer.runs == 0 {
            layer.spec.cell_type = run.packing.cell_type;
            layer.spec.nodata = run.packing.nodata;
            layer.spec.scale = run.packing.scale;
            layer.spec.offset = run.packing.offset;
            layer.value_type = run.value_type();
            layer.numbers[0] = run.first_number;
        }
        if layer.value_type != run.value_type() {
            layer.value_type = CellType::F64;
        }
        layer.numbers[1] = run.first_number + run.lanes as u64 - 1;
        layer.steps += run.lanes as u64;
        layer.runs += 1;
        self.leaves_end += leaf_bytes;
        self.draft.section(SectionKind::SERIES_RUNS).write(run.record().as_bytes())
    }

    /// There must be a step by now.
    pub fn finish(mut self) -> Result<()> {
        self.writer.write(&[0; SLACK_BYTES])?;
        self.draft.section(SectionKind::SERIES_TIMES);
        let labels = self.draft.section(SectionKind::SERIES_LABELS);
        if self.label_text.len() > 0 {
            self.label_ends.replay(|bytes| labels.write(bytes))?;
            self.label_text.replay(|bytes| labels.write(bytes))?;
        }
        self.write_periods()?;
        if !self.layer.spec.axes.fit(self.layer.steps, self.layer.times.is_some()) {
            self.layer.spec.axes = Default::default();
        }
        encode_properties(&self.layer.spec, &mut self.draft)?;
        self.layer.encode(&mut self.draft.descriptor);
        self.writer.finish_layer(&self.name, LayerKind::SERIES, self.draft)
    }

    /// Writes only what a reader could not tell from the times, so that plain days and months stay in format 2.
    fn write_periods(&mut self) -> Result<()> {
        let zone_seconds = self.layer.zone_seconds;
        if zone_seconds != 0 {
            self.draft.property(PropertyKind::TIME_ZONE).u64(zone_seconds as u64);
        }
        let axis = TimeAxis::new(std::mem::take(&mut self.step_times), zone_seconds);
        for step in axis.iter().filter(|axis| !axis.has_implied_periods()).flat_map(TimeAxis::steps) {
            let ends = [step.period().start, step.period().end].map(|time| time.seconds().to_le_bytes());
            self.draft.section(SectionKind::SERIES_PERIODS).write(ends.as_flattened())?;
        }
        Ok(())
    }
}

fn copy_bytes(
    old: &mut SeriesReader,
    section: Extent,
    start: u64,
    len: u64,
    mut sink: impl FnMut(&[u8]) -> Result<()>,
) -> Result<()> {
    const CHUNK_BYTES: u64 = 1 << 20;
    for offset in (0..len).step_by(CHUNK_BYTES as usize) {
        sink(old.reader.bytes(section, start.saturating_add(offset), (len - offset).min(CHUNK_BYTES) as usize)?)?;
    }
    Ok(())
}
