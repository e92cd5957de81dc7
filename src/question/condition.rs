//! The SQL condition on features' attributes.

use crate::model::attribute::Field;
use crate::model::error::{Error, Result};
use crate::model::fids::FidSet;
use crate::model::message::{Setting, message};
use crate::model::monitor::Monitor;
use crate::store::Vector;

pub(super) fn unknown_field(setting: Setting, name: &str, fields: &[Field]) -> Error {
    let names: Vec<_> = fields.iter().map(|field| &field.name).collect();
    let choices = if names.is_empty() { "the layer has none".into() } else { format!("choose from {names:?}") };
    let hint = if setting == Setting::Where { ", and put text in single quotes" } else { "" };
    Error::argument(message![setting, format!(" names {name:?}, which is no field; {choices}{hint}")])
}

#[cfg(feature = "formats")]
pub(super) use with_sql::{check_syntax, passing};

#[cfg(feature = "formats")]
mod with_sql {
    use super::*;
    use crate::formats::sql::{Condition, Evidence, Fault};
    use crate::model::attribute::Attribute;

    pub fn check_syntax(text: &str) -> Result<()> {
        match Condition::new(text, &[]) {
            Ok(_) | Err(Fault::UnknownField(_)) => Ok(()),
            Err(fault) => Err(worded(fault, &[])),
        }
    }

    /// Reads only the fields that the condition names, and no geometry.
    pub fn passing(text: &str, vector: Vector, monitor: &Monitor) -> Result<FidSet> {
        const FEATURES_AT_ONCE: usize = 4096;
        let failed = |fault| worded(fault, vector.fields());
        let mut condition = Condition::new(text, vector.fields()).map_err(failed)?;
        condition.settle_dates(evidence_of(vector, condition.fields())?).map_err(failed)?;
        let mut features = vector.reader().features;
        let mut kept = FidSet::empty(vector.len());
        let mut values = Vec::new();
        for first in (0..vector.len()).step_by(FEATURES_AT_ONCE) {
            monitor.check()?;
            let fids = first as u32..vector.len().min(first + FEATURES_AT_ONCE as u64) as u32;
            values.clear();
            for fid in fids.clone() {
                for &field in condition.fields() {
                    values.push(features.attribute(fid, field)?);
                }
            }
            condition.test(fids, &values, |fid| kept.insert(fid)).map_err(failed)?;
        }
        Ok(kept)
    }

    /// Most fields are done with after their first value.
    fn evidence_of(vector: Vector, fields: &[usize]) -> Result<Evidence> {
        let mut evidence = Evidence::default();
        let mut features = vector.reader().features;
        for &field in fields {
            for fid in 0..vector.len() as u32 {
                match features.attribute(fid, field)? {
                    Attribute::Null => {}
                    Attribute::Text(text) if evidence.note(&text) => {}
                    _ => break,
                }
            }
        }
        Ok(evidence)
    }

    fn worded(fault: Fault, fields: &[Field]) -> Error {
        match fault {
            Fault::UnknownField(name) => unknown_field(Setting::Where, &name, fields),
            Fault::DoubtfulDate(text) => Error::argument(message![
                Setting::Where,
                format!(
                    " cannot tell whether {text:?} has its day or its month first; write it year first, as in 2020-06-23"
                )
            ]),
            Fault::Invalid(cause) => {
                let example = "; write an SQL condition such as county = 'Powys' AND area > 5";
                Error::argument(message![Setting::Where, format!(" cannot be used: {cause}{example}")])
            }
        }
    }
}

#[cfg(not(feature = "formats"))]
pub(super) fn check_syntax(_: &str) -> Result<()> {
    Err(Error::argument(message![Setting::Where, " needs the `formats` feature"]))
}

#[cfg(not(feature = "formats"))]
pub(super) fn passing(text: &str, vector: Vector, _: &Monitor) -> Result<FidSet> {
    check_syntax(text).map(|()| FidSet::empty(vector.len()))
}
