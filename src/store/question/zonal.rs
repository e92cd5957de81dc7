//! The rows of zonal statistics and of categories.

use super::answer::{Answer, Asked, FLOAT, Heading, Rows, WHOLE, float, value_type};
use super::options::Ask;
use super::table::{ColumnType, Datum, Subject};
use crate::model::error::Result;
use crate::query::zonal::{Category, Listing, Stat};
use crate::store::weighing::Wanted;
use crate::store::{Query, Raster};

struct Statistics<'s> {
    /// The names of their columns. There are none for categories.
    names: Vec<&'s str>,
    stats: Vec<Stat>,
    listing: Listing,
    has_features: bool,
    /// Zones with no features cannot be shared out, and so go with the first part.
    is_first_part: bool,
    rasters: Vec<Raster<'s>>,
    query: Query<'s>,
}

pub(super) fn answer<'s>(asked: Asked<'s>) -> Result<Box<dyn Answer + 's>> {
    let Asked { layers, options } = asked;
    let (stats, listing) = match &options.ask {
        Ask::Zonal(stats) => (&stats[..], Listing::Nothing),
        _ if options.bins.is_some() => (&[][..], Listing::Bins),
        _ => (&[][..], Listing::Values),
    };
    let (names, stats) = stats.iter().map(|(name, stat)| (&**name, *stat)).unzip();
    let rasters = layers.rasters()?;
    let has_features = layers.zones.is_none() || layers.vector.is_some();
    let query = if has_features { asked.query(&rasters) } else { asked.query_of_cells(&rasters) }?;
    Ok(Box::new(Statistics { names, stats, listing, has_features, is_first_part: options.part.0 == 0, rasters, query }))
}

/// The type of a statistic's column, on values of the type `value`.
pub(super) fn stat_type(stat: Stat, value: ColumnType) -> ColumnType {
    match stat {
        Stat::Min | Stat::Max | Stat::Majority | Stat::Minority => value,
        Stat::Variety => WHOLE,
        _ => FLOAT,
    }
}

/// The columns of a listing, after those that say whose it is.
pub(super) fn category_columns(listing: Listing, value: ColumnType) -> Vec<(&'static str, ColumnType)> {
    match listing {
        Listing::Nothing => Vec::new(),
        Listing::Values => vec![("value", value), ("count", FLOAT), ("frac", FLOAT)],
        Listing::Bins => vec![("from", FLOAT), ("to", FLOAT), ("count", FLOAT), ("frac", FLOAT)],
    }
}

/// Appends the data of those columns. `bins` has the edges, if there are bins.
pub(super) fn push_category(category: &Category, bins: &[f64], data: &mut Vec<Datum>) {
    if bins.is_empty() {
        data.push(Datum::Number(category.value));
    } else {
        data.extend(bins[category.value.to_f64() as usize..].iter().take(2).map(|&edge| float(edge)));
    }
    data.push(float(category.count));
    data.push(if category.fraction.is_finite() { float(category.fraction) } else { Datum::Null });
}

impl Answer for Statistics<'_> {
    fn heading(&self) -> Heading {
        let value = value_type(&self.rasters);
        let mut columns = Vec::from_iter(self.query.stages.zones.map(|zones| ("zone", value_type(&[zones]))));
        if self.rasters.len() > 1 {
            columns.push(("raster", ColumnType::Text));
        }
        columns.extend(self.names.iter().zip(&self.stats).map(|(&name, &stat)| (name, stat_type(stat, value))));
        columns.extend(category_columns(self.listing, value));
        if self.has_features { Heading::of_features(columns) } else { Heading::of_cells(columns) }
    }

    fn rows(&self, out: &mut dyn Rows) -> Result<()> {
        if !self.has_features && !self.is_first_part {
            return Ok(());
        }
        let wanted = Wanted { listing: self.listing, has_features: self.has_features, ..Wanted::stats(&self.stats) };
        let mut names = self.rasters.iter().map(Raster::name).cycle();
        let mut data = Vec::new();
        self.query.plan(&self.rasters, wanted)?.run(&mut |zone| {
            let mut give = |data: &[Datum]| match self.has_features {
                true => out.of_feature(zone.fid, data),
                false => out.push(None, Subject::Nothing, data),
            };
            data.clear();
            data.extend(zone.zone.map(Datum::Number));
            data.extend(names.next().filter(|_| self.rasters.len() > 1).map(Datum::Text));
            if self.listing == Listing::Nothing {
                data.extend(zone.values.iter().map(|&value| Datum::from(value)));
                return give(&data);
            }
            let shared = data.len();
            for category in zone.categories {
                data.truncate(shared);
                push_category(category, self.query.stages.bins, &mut data);
                give(&data)?;
            }
            Ok(())
        })
    }
}
