//! The fields of a raster's descriptor, written and read.

use super::keys::{Coding, KeyMap};
use super::levels::{Layout, has_totals};
use super::moments::Summary;
use super::node::LEAF_SHIFT;
use super::patched::OddCell;
use super::properties::{decode_properties, encode_properties};
use super::tree::{Bottom, Level, LevelTotals, Tree, Vocabulary};
use crate::container::{Decoder, Encoder, LayerDraft, SectionKind};
use crate::model::cells::{CellType, Value};
use crate::model::classes::ClassNames;
use crate::model::error::Result;
use crate::model::grid::Grid;
use crate::model::limits::check_raster_size;
use crate::model::source::RasterSpec;
use crate::succinct::{Bitmap, Dac};

/// What comes before the levels.
pub(super) struct Head<'a> {
    pub spec: &'a RasterSpec,
    pub coding: Coding,
    pub fill: u64,
    pub layout: Layout,
    pub root: Summary,
}

impl Head<'_> {
    pub fn encode(&self, out: &mut Encoder) {
        let Self { spec, root, .. } = self;
        encode_grid(spec, out);
        out.optional_text(spec.label.as_deref());
        out.bytes(spec.palette.as_flattened());
        out.u8(spec.nodata.is_some().into());
        out.u64(self.fill);
        for byte in self.coding.code() {
            out.u8(byte);
        }
        out.u8(self.layout as u8);
        for word in [root.count, root.min as u64, root.max as u64].into_iter().chain(root.totals) {
            out.u64(word);
        }
    }
}

/// Writes the properties, and the fields that follow the levels. Each of those is there only if the layer has an
/// empty section of its kind.
pub(super) fn encode_tail(draft: &mut LayerDraft, spec: &RasterSpec, odd_cells: &[OddCell]) -> Result<()> {
    encode_properties(spec, draft)?;
    if !spec.classes.is_empty() {
        draft.section(SectionKind::CLASS_NAMES);
        encode_classes(&spec.classes, &mut draft.descriptor);
    }
    if !odd_cells.is_empty() {
        draft.section(SectionKind::ODD_CELLS);
        OddCell::encode_all(odd_cells, &mut draft.descriptor);
    }
    Ok(())
}

pub(crate) fn encode_classes(classes: &ClassNames, out: &mut Encoder) {
    out.u32(classes.iter().len() as u32);
    for (value, name) in classes.iter() {
        let (cell_type, value) = match value {
            Value::Int(_) => (CellType::I64, value),
            Value::UInt(_) => (CellType::U64, value),
            _ => (CellType::F64, Value::Float64(value.to_f64())),
        };
        out.u8(cell_type as u8);
        out.u64(value.to_raw());
        out.text(name);
    }
}

pub(crate) fn decode_classes(fields: &mut Decoder) -> Option<ClassNames> {
    let classes = fields.list(|fields| Some((cell_type(fields)?.cell_of(fields.u64()?), fields.text()?)))?;
    Some(classes.into_iter().collect())
}

fn cell_type(fields: &mut Decoder) -> Option<CellType> {
    CellType::ALL.get(usize::from(fields.u8()?)).copied()
}

/// The fields with which both a raster's descriptor and a series' begin.
pub(crate) fn encode_grid(spec: &RasterSpec, out: &mut Encoder) {
    out.u64(spec.rows);
    out.u64(spec.cols);
    out.u8(spec.cell_type as u8);
    for number in spec.transform.into_iter().chain([spec.scale, spec.offset]) {
        out.f64(number);
    }
    out.optional_text(spec.crs.as_deref());
}

pub(crate) fn decode_grid(fields: &mut Decoder) -> Option<RasterSpec> {
    let mut spec = RasterSpec::new(fields.u64()?, fields.u64()?, cell_type(fields)?);
    spec.transform = fields.finite()?;
    [spec.scale, spec.offset] = fields.finite()?;
    spec.crs = fields.optional_text()?;
    Some(spec)
}

fn decode_spec(fields: &mut Decoder) -> Option<RasterSpec> {
    let mut spec = decode_grid(fields)?;
    check_raster_size("".as_ref(), spec.rows, spec.cols).ok()?;
    spec.label = fields.optional_text()?;
    spec.palette = fields.bytes()?.as_chunks().0.to_vec();
    decode_properties(fields, &mut spec)?;
    (spec.scale != 0.0 && spec.axes.fit(1, false)).then_some(spec)
}

impl Tree {
    /// The tree as it is stored. Queries want it [`with_odd_cells`](Self::with_odd_cells).
    pub fn decode(fields: &mut Decoder) -> Option<Self> {
        let mut spec = decode_spec(fields)?;
        let has_nodata = fields.u8()? != 0;
        let fill = fields.u64()?;
        spec.nodata = has_nodata.then(|| spec.cell_type.cell_of(fill));
        let coding = Coding::from_code([fields.u8()?, fields.u8()?], spec.cell_type)?;
        let layout = *[Layout::Blocks, Layout::Paper].get(usize::from(fields.u8()?))?;
        let summary = Summary {
            count: fields.u64()?,
            min: fields.u64()? as i64,
            max: fields.u64()? as i64,
            totals: [fields.u64()?, fields.u64()?],
        };

        let shifts = layout.shifts(spec.rows, spec.cols);
        let mut level_below = [0; 32];
        for (index, &shift) in (0..).zip(&shifts) {
            level_below[shift as usize] = index;
        }
        let levels = shifts.windows(2).map(|pair| Level::decode(fields, pair[0], pair[1])).collect::<Option<_>>()?;
        let bottom = Bottom::decode(fields, layout)?;
        if fields.section(SectionKind::CLASS_NAMES).is_some() {
            spec.classes = decode_classes(fields)?;
        }
        let odd_cells = match fields.section(SectionKind::ODD_CELLS) {
            Some(_) if layout == Layout::Paper => return None,
            Some(_) => OddCell::decode_all(fields, &spec)?,
            None => Vec::new(),
        };
        if summary.min > summary.max || summary.count > spec.rows * spec.cols - odd_cells.len() as u64 {
            return None;
        }
        Some(Self {
            grid: Grid::new(spec.rows, spec.cols, spec.transform)?,
            keys: KeyMap::new(spec.cell_type, coding, spec.scale, spec.offset),
            root_step: (shifts[0] - LEAF_SHIFT) / 2,
            exceptions: fields.section(SectionKind::EXCEPTIONS)?,
            gaps: fields.section(SectionKind::GAPS).unwrap_or_default(),
            odd_cells,
            spec,
            fill,
            summary,
            levels,
            bottom,
            level_below,
            lender: None,
            has_totals: true,
        })
    }
}

impl Level {
    fn decode(fields: &mut Decoder, parent_shift: u32, shift: u32) -> Option<Self> {
        let totals = |fields: &mut Decoder| {
            Some(LevelTotals { counts: Dac::decode(fields)?, words: [Dac::decode(fields)?, Dac::decode(fields)?] })
        };
        Some(Self {
            shift,
            fanout: 1 << (2 * (parent_shift - shift)),
            branch: Bitmap::decode(fields)?,
            present: Bitmap::decode(fields)?,
            partial: Bitmap::decode(fields)?,
            max: Dac::decode(fields)?,
            min: Dac::decode(fields)?,
            totals: if has_totals(shift) { Some(totals(fields)?) } else { None },
        })
    }
}

impl Bottom {
    fn decode(fields: &mut Decoder, layout: Layout) -> Option<Self> {
        Some(match layout {
            Layout::Blocks => Self::Leaves {
                index: fields.section(SectionKind::LEAF_INDEX)?,
                records: fields.section(SectionKind::LEAVES)?,
            },
            Layout::Paper => Self::Cells(Vocabulary {
                is_coded: Bitmap::decode(fields)?,
                codes: Dac::decode(fields)?,
                words: Dac::decode(fields)?,
            }),
        })
    }
}
