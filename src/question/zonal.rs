//! The rows of zonal statistics and of categories.

use super::answer::{Answer, FLOAT, Heading, Rows, WHOLE};
use super::options::Ask;
use super::swept::Sought;
use super::table::{Column, ColumnType};
use super::timeline::Timeline;
use crate::model::error::Result;
use crate::model::message::Setting;
use crate::query::Stat;
use crate::query::partial::Listing;
use crate::query::sweep::Request;

struct Statistics<'t> {
    timeline: &'t Timeline<'t>,
    /// Each with the name of its column. There are none for categories.
    stats: &'t [(String, Stat)],
    listing: Listing,
    has_features: bool,
}

pub(super) fn answer<'t>(timeline: &'t Timeline<'t>) -> Result<Box<dyn Answer + 't>> {
    let (layers, options) = (timeline.asked.layers, timeline.asked.options);
    let (stats, listing) = match &options.ask {
        Ask::Zonal(stats) => (&stats[..], Listing::Nothing),
        _ if options.bins.is_some() => (&[][..], Listing::Bins),
        _ => (&[][..], Listing::Values),
    };
    Ok(Box::new(Statistics { timeline, stats, listing, has_features: layers.has_features(layers.has(Setting::Zones)) }))
}

/// The type of a statistic's column, on values of the type `value`.
pub(super) fn stat_type(stat: Stat, value: ColumnType) -> ColumnType {
    match stat {
        Stat::Min | Stat::Max | Stat::Majority | Stat::Minority => value,
        Stat::Variety | Stat::Steps => WHOLE,
        _ => FLOAT,
    }
}

impl Answer for Statistics<'_> {
    fn heading(&self) -> Heading {
        let value = self.timeline.value_type();
        let zones = self.timeline.sides.iter().filter(|(setting, _)| *setting == Setting::Zones);
        let zone = zones.map(|(_, zones)| Column::new("zone", ColumnType::Number(zones.stack.value_type)));
        let of_categories: &[_] = match self.listing {
            Listing::Values => &[("value", value), ("count", FLOAT), ("frac", FLOAT)],
            Listing::Bins => &[("from", FLOAT), ("to", FLOAT), ("count", FLOAT), ("frac", FLOAT)],
            Listing::Nothing | Listing::Cells => &[],
        };
        let own = self
            .stats
            .iter()
            .map(|(name, stat)| (&**name, stat_type(*stat, value)))
            .chain(of_categories.iter().copied());
        Heading { has_fid: self.has_features, ..Heading::of_cells(zone.chain(self.timeline.key_columns()), own) }
    }

    fn rows(&self, out: &mut dyn Rows) -> Result<()> {
        // What has no features cannot be shared out, and so goes with the first part.
        if !self.has_features && self.timeline.asked.options.part.0 != 0 {
            return Ok(());
        }
        let request = Request::of(self.stats.iter().map(|&(_, stat)| stat).collect(), self.listing);
        self.timeline.sweep(Sought { request, uses_weights: true, has_features: self.has_features }, out)
    }
}
