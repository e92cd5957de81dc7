//! A series' descriptor, and the record of each of its runs.

use std::ops::Range;

use zerocopy::little_endian::{F64, I64, U32, U64};
use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout, Unaligned};

use super::LANES;
use super::levels::Levels;
use crate::container::{Decoder, Encoder, Extent, PropertyKind, SectionKind};
use crate::model::cells::{CellType, Value};
use crate::model::grid::Grid;
use crate::model::limits::check_raster_size;
use crate::model::series::{MAX_STEPS, Packing};
use crate::model::source::RasterSpec;
use crate::model::time::{Calendar, DAY_SECONDS, Time};
use crate::raster::{
    Coding, KeyMap, KeyRange, decode_classes, decode_grid, decode_properties, encode_classes, encode_grid,
};

/// All that opening a store reads of a series. Its size does not depend on the steps.
#[derive(Clone, Debug)]
pub(crate) struct SeriesLayer {
    /// With the packing of the first step.
    pub spec: RasterSpec,
    pub grid: Grid,
    pub levels: Levels,
    /// What holds the value of any step.
    pub value_type: CellType,
    pub steps: u64,
    pub runs: u64,
    /// The N in the names `NAME.N` of the first step and the last. A step that was removed leaves a gap.
    pub numbers: [u64; 2],
    /// Of the first step and the last.
    pub times: Option<[Time; 2]>,
    /// Some step is not at midnight.
    pub has_clock: bool,
    /// How far the days of its files are ahead of UTC.
    pub zone_seconds: i64,
    pub(super) sections: Sections,
}

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Sections {
    pub leaves: Extent,
    pub nodes: Extent,
    pub runs: Extent,
    pub times: Extent,
    pub labels: Extent,
    /// Only where the times alone would give other periods.
    pub periods: Option<Extent>,
}

impl SeriesLayer {
    /// A series with no steps yet.
    pub(super) fn empty(spec: RasterSpec) -> Option<Self> {
        check_raster_size("".as_ref(), spec.rows, spec.cols).ok()?;
        let grid = spec.grid()?;
        Some(Self {
            grid,
            levels: Levels::new(grid.window()),
            value_type: spec.cell_type,
            steps: 0,
            runs: 0,
            numbers: [0; 2],
            times: None,
            has_clock: false,
            zone_seconds: 0,
            sections: Sections::default(),
            spec,
        })
    }

    pub(super) fn encode(&self, out: &mut Encoder) {
        let spec = &self.spec;
        encode_grid(spec, out);
        out.bytes(spec.palette.as_flattened());
        out.u8(spec.nodata.is_some().into());
        out.u64(spec.nodata.map_or(0, Value::to_raw));
        encode_classes(&spec.classes, out);
        out.u8(self.value_type as u8);
        for count in [self.steps, self.runs, self.numbers[0], self.numbers[1]] {
            out.u32(count as u32);
        }
        out.u8(self.times.is_some().into());
        if let Some([first, last]) = self.times {
            out.u8(first.calendar() as u8);
            out.u8(self.has_clock.into());
            out.u64(first.seconds() as u64);
            out.u64(last.seconds() as u64);
        }
    }

    pub fn decode(fields: &mut Decoder) -> Option<Self> {
        let mut spec = decode_grid(fields)?;
        spec.palette = fields.bytes()?.as_chunks().0.to_vec();
        let has_nodata = fields.u8()? != 0;
        spec.nodata = Some(spec.cell_type.cell_of(fields.u64()?)).filter(|_| has_nodata);
        spec.classes = decode_classes(fields)?;
        decode_properties(fields, &mut spec)?;

        let mut layer = Self::empty(spec)?;
        layer.value_type = cell_type(fields.u8()?)?;
        layer.steps = fields.u32()?.into();
        layer.runs = fields.u32()?.into();
        layer.numbers = [fields.u32()?.into(), fields.u32()?.into()];
        if fields.u8()? != 0 {
            let calendar = *Calendar::ALL.get(usize::from(fields.u8()?))?;
            layer.has_clock = fields.u8()? != 0;
            let mut time = || Time::from_seconds(calendar, fields.u64()? as i64);
            layer.times = Some([time()?, time()?]);
        }
        if let Some(mut zone) = fields.property(PropertyKind::TIME_ZONE) {
            layer.zone_seconds = zone.u64()? as i64;
        }
        layer.sections = Sections {
            leaves: fields.section(SectionKind::SERIES_LEAVES)?,
            nodes: fields.section(SectionKind::SERIES_NODES)?,
            runs: fields.section(SectionKind::SERIES_RUNS)?,
            times: fields.section(SectionKind::SERIES_TIMES)?,
            labels: fields.section(SectionKind::SERIES_LABELS)?,
            periods: fields.section(SectionKind::SERIES_PERIODS),
        };
        let is_consistent = (1..=MAX_STEPS).contains(&layer.steps)
            && (layer.steps.div_ceil(LANES as u64)..=layer.steps).contains(&layer.runs)
            && layer.numbers[0] + layer.steps - 1 <= layer.numbers[1]
            && layer.sections.runs.len == layer.runs * size_of::<RunRecord>() as u64
            && layer.sections.times.len == if layer.times.is_some() { 8 * layer.steps } else { 0 }
            && layer.sections.periods.is_none_or(|periods| periods.len == 2 * layer.sections.times.len)
            && layer.spec.axes.fit(layer.steps, layer.times.is_some())
            && (-DAY_SECONDS..=DAY_SECONDS).contains(&layer.zone_seconds)
            && layer.levels.bytes(1).checked_mul(layer.runs)? <= layer.sections.nodes.len;
        is_consistent.then_some(layer)
    }

    /// Over all its steps.
    pub fn cells(&self) -> Option<u64> {
        self.grid.window().cells().checked_mul(self.steps)
    }

    /// Where the leaves' section starts in the file.
    pub fn leaves_start(&self) -> u64 {
        self.sections.leaves.start
    }

    pub fn has_labels(&self) -> bool {
        self.sections.labels.len > 0
    }

    pub fn calendar(&self) -> Option<Calendar> {
        self.times.map(|[first, _]| first.calendar())
    }
}

fn cell_type(code: u8) -> Option<CellType> {
    CellType::ALL.get(usize::from(code)).copied()
}

#[derive(Clone, Copy, FromBytes, IntoBytes, KnownLayout, Immutable, Unaligned)]
#[repr(C)]
pub(super) struct RunRecord {
    pub first_step: U32,
    pub first_number: U32,
    leaves_start: U64,
    nodes_start: U64,
    min: I64,
    max: I64,
    scale: F64,
    offset: F64,
    fill: U64,
    steps: u8,
    cell_type: u8,
    coding: [u8; 2],
    has_nodata: u8,
    reserved: [u8; 3],
}

/// Up to 16 steps that follow each other and are packed alike.
#[derive(Clone, Copy, Debug)]
pub(crate) struct StoredRun {
    /// Its place among the series' steps, from 0.
    pub first_step: u64,
    pub first_number: u64,
    pub lanes: usize,
    pub packing: Packing,
    /// Decimal if all its leaves are, and otherwise plain.
    pub keys: KeyMap,
    /// The raw cell that reads give where there is no valid one.
    pub fill: u64,
    /// Plain keys, as in the index; the wrong way round if no cell is valid.
    pub(super) extremes: KeyRange,
    pub(super) leaves_start: u64,
    pub(super) nodes_start: u64,
}

impl StoredRun {
    pub(super) fn from_record(record: &RunRecord) -> Option<Self> {
        let cell_type = cell_type(record.cell_type)?;
        let coding = Coding::from_code(record.coding, cell_type)?;
        let fill = record.fill.get();
        let nodata = (record.has_nodata != 0).then(|| cell_type.cell_of(fill));
        let packing = Packing { cell_type, nodata, scale: record.scale.get(), offset: record.offset.get() };
        let is_legal = (1..=LANES).contains(&record.steps.into())
            && (coding == Coding::widest_for(cell_type) || matches!(coding, Coding::Decimal(_)))
            && packing.scale.is_normal()
            && packing.offset.is_finite();
        is_legal.then(|| Self {
            first_step: record.first_step.into(),
            first_number: record.first_number.into(),
            lanes: record.steps.into(),
            packing,
            keys: KeyMap::new(cell_type, coding, packing.scale, packing.offset),
            fill,
            extremes: KeyRange { low: record.min.get(), high: record.max.get() },
            leaves_start: record.leaves_start.get(),
            nodes_start: record.nodes_start.get(),
        })
    }

    pub(super) fn record(&self) -> RunRecord {
        RunRecord {
            first_step: (self.first_step as u32).into(),
            first_number: (self.first_number as u32).into(),
            leaves_start: self.leaves_start.into(),
            nodes_start: self.nodes_start.into(),
            min: self.extremes.low.into(),
            max: self.extremes.high.into(),
            scale: self.packing.scale.into(),
            offset: self.packing.offset.into(),
            fill: self.fill.into(),
            steps: self.lanes as u8,
            cell_type: self.packing.cell_type as u8,
            coding: self.keys.coding.code(),
            has_nodata: self.packing.nodata.is_some().into(),
            reserved: [0; 3],
        }
    }

    pub fn steps(&self) -> Range<u64> {
        self.first_step..self.first_step + self.lanes as u64
    }

    /// The lanes of those of `steps` that it has.
    pub fn lanes_of(&self, steps: &Range<u64>) -> Range<usize> {
        let lane = |step: u64| step.saturating_sub(self.first_step).min(self.lanes as u64) as usize;
        lane(steps.start)..lane(steps.end)
    }

    pub fn value_type(&self) -> CellType {
        if self.keys.is_scaled() { CellType::F64 } else { self.packing.cell_type }
    }

    pub(super) fn plain_keys(&self) -> KeyMap {
        self.keys.with_coding(Coding::widest_for(self.packing.cell_type))
    }

    /// The run's own keys for the extremes that the index gives; `None` where no cell is valid.
    pub(super) fn own_keys(&self, min: i64, max: i64) -> Option<KeyRange> {
        let range = (min <= max).then_some(KeyRange { low: min, high: max })?;
        let Coding::Decimal(_) = self.keys.coding else { return Some(range) };
        let plain = self.plain_keys();
        Some(KeyRange { low: plain.recoded(min, &self.keys), high: plain.recoded(max, &self.keys) })
    }

    /// From its least key to its greatest.
    pub fn present_keys(&self) -> Option<KeyRange> {
        self.own_keys(self.extremes.low, self.extremes.high)
    }
}
