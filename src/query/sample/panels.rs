//! Samples any stack, mixed or not. On a mixed one, a point belongs to the first panel that has a valid cell under it.

use std::ops::Range;

use zerocopy::IntoBytes;

use super::stacks::Keep;
use super::{Interpolation, NOWHERE, StackSampler};
use crate::blocks::PointMap;
use crate::model::cells::{Cell, CellBlock, CellType, Cells, Value, with_cells};
use crate::model::error::Result;
use crate::model::panels::GridBox;
use crate::model::shape::Vertex;
use crate::query::sweep::{read, read_value, write_value};
use crate::support::crew::Crew;
use crate::support::sorter::{Records, Sorter};

/// Points are in the CRS of the whole stack.
pub(crate) enum AnySampler<'s> {
    OneGrid(Box<StackSampler<'s>>),
    Mixed(Vec<PanelSampler<'s>>),
}

pub(crate) struct PanelSampler<'s> {
    pub sampler: StackSampler<'s>,
    pub place: GridBox,
    /// To the panel's CRS, if that is another.
    pub reprojection: Option<PointMap>,
}

/// What a record's values say.
const CLAIMS: u32 = 1;
const GIVES: u32 = 2;

impl<'s> PanelSampler<'s> {
    /// Finds the valid cells under the points, where the samples themselves do not tell which those are.
    fn of_valid_cells(&self) -> Option<StackSampler<'s>> {
        let StackSampler { stack, steps, frame, method, bounds, conditions, .. } = &self.sampler;
        let tells =
            *method == Interpolation::Nearest && *bounds == [None; 2] && conditions.is_empty() && !frame.has_bbox();
        (!tells).then(|| StackSampler {
            stack: stack.clone(),
            steps: steps.clone(),
            frame: stack.frame(None),
            method: Interpolation::Nearest,
            bounds: [None; 2],
            reach: None,
            conditions: Vec::new(),
        })
    }

    fn carry(&self, point: Vertex) -> Option<Vertex> {
        let [x, y] = point;
        self.place
            .is_near([x, y, x, y])
            .then(|| self.reprojection.as_ref().map_or(Some(point), |carry| carry(point)))?
    }
}

impl AnySampler<'_> {
    /// As [`StackSampler::at_one_moment`].
    pub fn at_one_moment(&self, points: &[Vertex], crew: &Crew) -> Result<CellBlock> {
        let panels = match self {
            Self::OneGrid(only) => {
                return only.at_one_moment(points.len() as u32, |index| points[index as usize], crew);
            }
            Self::Mixed(panels) => panels,
        };
        let mut cells =
            Cells::zeroed(CellType::holding(panels.iter().map(|own| own.sampler.value_type())), points.len());
        let mut valid = vec![false; points.len()];
        self.over_time(points, None, crew, &mut |index, _, values| {
            if let Some(value) = values[0] {
                with_cells!(&mut cells, cells => cells[index as usize] = Cell::from_value(value).unwrap_or_default());
                valid[index as usize] = true;
            }
            Ok(())
        })?;
        Ok(CellBlock::new(cells).with_valid(valid))
    }

    /// As [`StackSampler::over_time`].
    pub fn over_time(
        &self,
        points: &[Vertex],
        own_moments: Option<&[Range<u32>]>,
        crew: &Crew,
        keep: Keep,
    ) -> Result<()> {
        let panels = match self {
            Self::OneGrid(only) => return only.over_time(points, own_moments, crew, keep),
            Self::Mixed(panels) => panels,
        };
        let (mut sorter, mut records) = (Sorter::default(), Records::default());
        for (number, panel) in (0..).zip(panels) {
            let carried = Vec::from_iter(points.iter().map(|&point| panel.carry(point).unwrap_or(NOWHERE)));
            let of_valid_cells = panel.of_valid_cells();
            let own = (&panel.sampler, if of_valid_cells.is_some() { GIVES } else { CLAIMS | GIVES });
            for (sampler, says) in of_valid_cells.iter().map(|sampler| (sampler, CLAIMS)).chain([own]) {
                sampler.over_time(&carried, own_moments, crew, &mut |point, moment, values| {
                    records.push(point.into(), |out| {
                        out.extend_from_slice([number, says, moment].as_bytes());
                        values.iter().for_each(|&value| write_value(value, out));
                    });
                    sorter.take(&mut records)
                })?;
            }
        }
        let mut samples = PointSamples::new(panels[0].sampler.steps.clone().count());
        sorter.finish(|point, record| {
            if point as u32 != samples.point {
                samples.hand_on(keep)?;
                samples.point = point as u32;
            }
            samples.take(record);
            Ok(())
        })?;
        samples.hand_on(keep)
    }
}

/// What the panels have said of one point so far.
struct PointSamples {
    point: u32,
    /// For each moment, the panel that has claimed it.
    owners: Vec<Option<u32>>,
    values: Vec<Option<Value>>,
    /// Around the moments of which anything was said.
    said: Option<Range<usize>>,
}

impl PointSamples {
    fn new(moments: usize) -> Self {
        Self { point: 0, owners: vec![None; moments], values: vec![None; moments], said: None }
    }

    /// A bilinear value beside a panel's valid cells stands only until some panel claims the point.
    fn take(&mut self, mut record: &[u8]) {
        let [panel, says, first]: [u32; 3] = read(&mut record);
        let mut moment = first as usize;
        while !record.is_empty() {
            if let Some(value) = read_value(&mut record) {
                let (owner, known) = (&mut self.owners[moment], &mut self.values[moment]);
                if says & CLAIMS != 0 && owner.is_none() {
                    (*owner, *known) = (Some(panel), None);
                }
                if says & GIVES != 0 && owner.is_none_or(|owner| owner == panel) {
                    known.get_or_insert(value);
                }
            }
            moment += 1;
        }
        let said = self.said.get_or_insert(first as usize..moment);
        *said = said.start.min(first as usize)..said.end.max(moment);
    }

    fn hand_on(&mut self, keep: Keep) -> Result<()> {
        let Some(said) = self.said.take() else { return Ok(()) };
        keep(self.point, said.start as u32, &self.values[said.clone()])?;
        self.owners[said.clone()].fill(None);
        self.values[said].fill(None);
        Ok(())
    }
}
