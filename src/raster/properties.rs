//! What a layer of cells says of itself in the directory: its units and names, and a lone time step's period.

use crate::container::{Decoder, LayerDraft, PropertyKind};
use crate::model::quantity::Quantity;
use crate::model::source::RasterSpec;
use crate::model::time::{Calendar, Time};

/// In the order of [`Quantity::NAMES`].
const OF_QUANTITY: [PropertyKind; 3] = [PropertyKind::UNITS, PropertyKind::LONG_NAME, PropertyKind::STANDARD_NAME];

pub(crate) fn encode_properties(spec: &RasterSpec, draft: &mut LayerDraft) {
    for (kind, text) in OF_QUANTITY.into_iter().zip(spec.quantity.texts()) {
        if let Some(text) = text.filter(|text| !text.is_empty()) {
            draft.property(kind).text(text);
        }
    }
    if let Some(period) = &spec.period {
        let out = draft.property(PropertyKind::PERIOD);
        out.u8(period.start.calendar() as u8);
        out.u64(period.start.seconds() as u64);
        out.u64(period.end.seconds() as u64);
    }
}

/// Sets them in `spec`; `None` if any is malformed.
pub(crate) fn decode_properties(fields: &Decoder, spec: &mut RasterSpec) -> Option<()> {
    let text = |kind| fields.property(kind).map_or(Some(None), |mut fields| fields.optional_text());
    let [units, long_name, standard_name] = OF_QUANTITY.map(text);
    spec.quantity = Quantity { units: units?, long_name: long_name?, standard_name: standard_name? };
    if let Some(mut fields) = fields.property(PropertyKind::PERIOD) {
        let calendar = *Calendar::ALL.get(usize::from(fields.u8()?))?;
        let mut time = || Time::from_seconds(calendar, fields.u64()? as i64);
        spec.period = Some(Some(time()?..time()?).filter(|period| !period.is_empty())?);
    }
    Some(())
}
