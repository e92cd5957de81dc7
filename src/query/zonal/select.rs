//! The join under conditions: the features that have cells which take part, or enough of their ground on them.

use super::ZonalQuery;
use super::notes::Notes;
use super::order::in_tree_order;
use super::outlook::Outlook;
use super::worker::Worker;
use crate::model::cells::Value;
use crate::model::error::Result;

/// A share this much short of what is asked is that share, but for rounding.
pub(crate) const SHARE_ROUNDING: f64 = 1e-12;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Selected {
    pub fid: u64,
    /// How many cells have any piece that takes part.
    pub cells: u64,
    /// If a least share was asked for.
    pub share: Option<f64>,
}

impl ZonalQuery<'_> {
    /// By fid, on the first raster. With `min_share`, the statistics must be `share` alone.
    pub fn select(&self, min_share: Option<f64>) -> Result<Vec<Selected>> {
        let crew = self.crew();
        let notes = Notes::default();
        let vector = &self.layers[0];
        let least = min_share.unwrap_or(0.0) - SHARE_ROUNDING;
        let new_worker = || {
            let mut worker = Worker::new(self, &crew, &notes);
            let mut outlook = Outlook::new(self);
            let mut features = vector.features();
            move |fids: &[u32]| {
                let mut selected = Vec::new();
                for &fid in fids {
                    if least > 0.0 && outlook.most_share(features.shape(fid)?)? < least {
                        continue;
                    }
                    worker.first_row(fid)?;
                    let cells = worker.row.cells;
                    let share = worker.row.values.first().copied().flatten().map(Value::to_f64);
                    if cells > 0 && share.is_none_or(|share| share >= least) {
                        selected.push(Selected { fid: fid.into(), cells, share });
                    }
                }
                Ok(selected)
            }
        };
        let mut outlook = Outlook::new(self);
        let mut keep_box = |bounds| Ok(outlook.keys_within(bounds)?.is_some());
        let mut selected = Vec::new();
        in_tree_order(vector, &crew, "joining", Some(&mut keep_box), new_worker, |found| {
            selected.extend(found);
            Ok(())
        })?;
        selected.sort_unstable_by_key(|feature: &Selected| feature.fid);
        notes.warn_of_measures(&self.monitor);
        Ok(selected)
    }
}
