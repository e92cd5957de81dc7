//! The rows of zonal statistics and of categories.

use super::answer::{Answer, Asked, FLOAT, Heading, Rows, WHOLE, float, value_type};
use super::options::Ask;
use super::table::{ColumnType, Datum};
use super::unbuilt;
use crate::model::error::Result;
use crate::model::message::Setting;
use crate::query::zonal::Stat;
use crate::store::{Query, Raster, ValueRange, Zonal};

struct Statistics<'s> {
    /// `None` for categories.
    stats: Option<&'s [(String, Stat)]>,
    rasters: Vec<Raster<'s>>,
    query: Query<'s>,
    zonal: Zonal<'s>,
}

pub(super) fn answer<'s>(asked: Asked<'s>) -> Result<Box<dyn Answer + 's>> {
    let Asked { layers, options } = asked;
    if options.range != ValueRange::default() {
        return Err(unbuilt(Setting::Min));
    }
    if options.bins.is_some() {
        return Err(unbuilt(Setting::Bins));
    }
    if layers.zones.is_some() {
        return Err(unbuilt(Setting::Zones));
    }
    let stats = match &options.ask {
        Ask::Zonal(stats) => Some(&stats[..]),
        _ => None,
    };
    let mut zonal = Zonal::new(stats.into_iter().flatten().map(|(_, stat)| *stat)).categories(stats.is_none());
    if let Some(weights) = &layers.weights {
        zonal = zonal.weights(layers.side_raster(weights)?);
    }
    if let Some(unit) = options.area {
        zonal = zonal.area(unit);
    }
    let rasters = layers.rasters()?;
    Ok(Box::new(Statistics { stats, query: asked.query(&rasters)?, rasters, zonal }))
}

/// The type of a statistic's column, on values of the type `value`.
pub(super) fn stat_type(stat: Stat, value: ColumnType) -> ColumnType {
    match stat {
        Stat::Min | Stat::Max | Stat::Majority | Stat::Minority => value,
        Stat::Variety => WHOLE,
        _ => FLOAT,
    }
}

impl Answer for Statistics<'_> {
    fn heading(&self) -> Heading {
        let value = value_type(&self.rasters);
        let mut columns = Vec::new();
        if self.rasters.len() > 1 {
            columns.push(("raster", ColumnType::Text));
        }
        match self.stats {
            Some(stats) => columns.extend(stats.iter().map(|(name, stat)| (&**name, stat_type(*stat, value)))),
            None => columns.extend([("value", value), ("count", FLOAT), ("frac", FLOAT)]),
        }
        Heading::of_features(columns)
    }

    fn rows(&self, out: &mut dyn Rows) -> Result<()> {
        self.query.zonal(&self.zonal, |zone| {
            let mut data = Vec::with_capacity(4 + zone.values.len());
            if self.rasters.len() > 1 {
                data.push(Datum::Text(zone.raster));
            }
            if self.stats.is_some() {
                data.extend(zone.values.iter().map(|&value| Datum::from(value)));
                return out.of_feature(zone.fid, &data);
            }
            let shared = data.len();
            for category in zone.categories {
                let fraction = if category.fraction.is_nan() { Datum::Null } else { float(category.fraction) };
                data.truncate(shared);
                data.extend([Datum::Number(category.value), float(category.count), fraction]);
                out.of_feature(zone.fid, &data)?;
            }
            Ok(())
        })
    }
}
