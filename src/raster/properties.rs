//! What a layer of cells says of itself in the directory: its units and names, its axes, a lone time step's period, and its
//! number as a panel.

use super::bend::encode_bend;
use crate::container::{Decoder, Encoder, LayerDraft, PropertyKind};
use crate::model::axes::{Axes, Axis, Coordinate};
use crate::model::error::Result;
use crate::model::quantity::Quantity;
use crate::model::source::RasterSpec;
use crate::model::step_time::StepTime;
use crate::model::time::{Calendar, DAY_SECONDS, Time};

/// In the order of [`Quantity::NAMES`].
const OF_QUANTITY: [PropertyKind; 3] = [PropertyKind::UNITS, PropertyKind::LONG_NAME, PropertyKind::STANDARD_NAME];

/// The kinds of places that an axis can have.
const NUMBERS: u8 = 0;
const NAMES: u8 = 1;
const TIMES: u8 = 2;

pub(crate) fn encode_properties(spec: &RasterSpec, draft: &mut LayerDraft) -> Result<()> {
    if !spec.axes.is_empty() {
        let out = draft.property(PropertyKind::AXES);
        out.u32(spec.axes.iter().len() as u32);
        spec.axes.iter().for_each(|axis| encode_axis(axis, out));
    }
    for (kind, text) in OF_QUANTITY.into_iter().zip(spec.quantity.texts()) {
        if let Some(text) = text.filter(|text| !text.is_empty()) {
            draft.property(kind).text(text);
        }
    }
    if let Some(number) = spec.panel {
        draft.property(PropertyKind::PANEL).u32(number);
    }
    if let Some(period) = &spec.period {
        let out = draft.property(PropertyKind::PERIOD);
        out.u8(period.start.calendar() as u8);
        out.u64(period.start.seconds() as u64);
        out.u64(period.end.seconds() as u64);
    }
    spec.bend.as_ref().map_or(Ok(()), |bend| encode_bend(bend, draft))
}

/// Sets them in `spec`, but for any bend, which has a section too; `None` if any is malformed.
pub(crate) fn decode_properties(fields: &Decoder, spec: &mut RasterSpec) -> Option<()> {
    let text = |kind| fields.property(kind).map_or(Some(None), |mut fields| fields.optional_text());
    let [units, long_name, standard_name] = OF_QUANTITY.map(text);
    spec.quantity = Quantity { units: units?, long_name: long_name?, standard_name: standard_name? };
    if let Some(mut fields) = fields.property(PropertyKind::PERIOD) {
        let calendar = *Calendar::ALL.get(usize::from(fields.u8()?))?;
        let mut time = || Time::from_seconds(calendar, fields.u64()? as i64);
        spec.period = Some(Some(time()?..time()?).filter(|period| !period.is_empty())?);
    }
    if let Some(mut fields) = fields.property(PropertyKind::PANEL) {
        spec.panel = Some(fields.u32().filter(|&number| number > 0)?);
    }
    if let Some(mut fields) = fields.property(PropertyKind::AXES) {
        spec.axes = Axes::new(fields.list(decode_axis)?)?;
    }
    Some(())
}

fn encode_axis(Axis { name, places }: &Axis, out: &mut Encoder) {
    out.text(name);
    match places[0] {
        Coordinate::Number(_) => out.u8(NUMBERS),
        Coordinate::Name(_) => out.u8(NAMES),
        Coordinate::Time(step, zone_seconds) => {
            out.u8(TIMES);
            out.u8(step.time.calendar() as u8);
            out.u64(zone_seconds as u64);
        }
    }
    out.u32(places.len() as u32);
    for place in places {
        match place {
            Coordinate::Number(number) => out.f64(*number),
            Coordinate::Name(name) => out.text(name),
            Coordinate::Time(step, _) => {
                for time in [step.time, step.period().start, step.period().end] {
                    out.u64(time.seconds() as u64);
                }
            }
        }
    }
}

fn decode_axis(fields: &mut Decoder) -> Option<Axis> {
    let name = fields.text()?;
    let places = match fields.u8()? {
        NUMBERS => fields.list(|fields| fields.f64().map(Coordinate::Number))?,
        NAMES => fields.list(|fields| fields.text().map(Coordinate::Name))?,
        TIMES => {
            let calendar = *Calendar::ALL.get(usize::from(fields.u8()?))?;
            let zone_seconds = Some(fields.u64()? as i64).filter(|zone| (-DAY_SECONDS..=DAY_SECONDS).contains(zone))?;
            fields.list(|fields| {
                let mut time = || Time::from_seconds(calendar, fields.u64()? as i64);
                Some(Coordinate::Time(StepTime::within(time()?, &(time()?..time()?))?, zone_seconds))
            })?
        }
        _ => return None,
    };
    Some(Axis { name, places })
}
