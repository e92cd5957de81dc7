//! Sections 1 and 4: what a field is, and when.

use super::super::field::{Level, Product, Statistic, Unread, Way, When, date, later};
use super::super::names::Parameter;
use super::super::octets::Octets;
use crate::model::time::Time;

const MISSING: u8 = 255;
/// The centre that issues the US National Digital Forecast Database.
const NDFD: u16 = 8;

/// The templates are made of the same parts, in this order: the parameter, what a substance or a process adds to it,
/// the time and the level, what an ensemble adds, and the period.
struct Template {
    /// How many octets follow the parameter, beyond those of template 4.0.
    shift: usize,
    ensemble: Ensemble,
    has_period: bool,
}

#[derive(Clone, Copy, PartialEq)]
enum Ensemble {
    None,
    Member,
    /// A member, with the date of the model.
    Reforecast,
    Derived,
    Probability,
    Percentile,
    /// No ensemble, but a statistic of the cells around.
    Spatial,
}

impl Template {
    const CHEMICAL: usize = 2;
    const AEROSOL: usize = 24;

    fn new(number: u64) -> Option<Self> {
        let (shift, ensemble) = match number {
            0 | 7 | 8 => (0, Ensemble::None),
            1 | 11 => (0, Ensemble::Member),
            2 | 12 => (0, Ensemble::Derived),
            5 | 9 => (0, Ensemble::Probability),
            6 | 10 => (0, Ensemble::Percentile),
            15 => (0, Ensemble::Spatial),
            40 | 42 => (Self::CHEMICAL, Ensemble::None),
            41 | 43 => (Self::CHEMICAL, Ensemble::Member),
            48 => (Self::AEROSOL, Ensemble::None),
            60 | 61 => (0, Ensemble::Reforecast),
            70 | 72 => (5, Ensemble::None),
            71 | 73 => (5, Ensemble::Member),
            _ => return None,
        };
        Some(Self { shift, ensemble, has_period: matches!(number, 8..=12 | 42 | 43 | 61 | 72 | 73) })
    }

    /// How far the period lies beyond its place in template 4.8.
    fn period_shift(&self) -> usize {
        self.shift
            + match self.ensemble {
                Ensemble::None => 0,
                Ensemble::Percentile => 1,
                Ensemble::Derived => 2,
                Ensemble::Member | Ensemble::Spatial => 3,
                Ensemble::Reforecast => 10,
                Ensemble::Probability => 13,
            }
    }
}

/// With the reason why it cannot be read, if there is one.
pub(super) fn read(discipline: u8, identification: Octets, section: Octets) -> (Product, Result<(), Unread>) {
    let centre = identification.unsigned(6, 2) as u16;
    let parameter = Parameter::Edition2([discipline, section.byte(10), section.byte(11)]);
    let number = section.unsigned(8, 2);
    let Some(template) = Template::new(number) else {
        let product = Product::new(parameter, centre, Level::at(MISSING.into(), 0.0), Statistic::Instant);
        let unread = Unread::new(format!("the product of template 4.{number}"), Way::Translate);
        return (Product { name: parameter.by_numbers().into(), known: None, ..product }, Err(unread));
    };
    let common = section.skipping(template.shift);
    let period = template.has_period.then(|| section.skipping(template.period_shift()));
    let statistic = period.map_or(Statistic::Instant, |period| match period.byte(47) {
        0 => Statistic::Average,
        1 => Statistic::Accumulation,
        2 => Statistic::Maximum,
        3 => Statistic::Minimum,
        other => Statistic::Other(other),
    });
    let mut product = Product::new(parameter, centre, level(common), statistic);
    // Table 4.3 has 6 and 7 for the errors of forecasts and analyses.
    let error = (number == 7 || matches!(common.byte(12), 6 | 7)).then(|| "error".into());
    let variants = [substance(section, template.shift), error, ensemble(common, template.ensemble)];
    product.variant = variants.into_iter().flatten().reduce(|all, next| all + "_" + &next).map(Into::into);
    match template.ensemble {
        Ensemble::Member | Ensemble::Reforecast => product.member = common.byte(36).into(),
        Ensemble::Probability => product.make_probability(),
        _ => {}
    }
    // GDAL gives this date to a raster of which it knows nothing.
    let reference = date_at(identification, 13).filter(|time| time.seconds() != 0 || section.byte(11) != MISSING);
    let when = section
        .reaches(template.period_shift() + if template.has_period { 58 } else { 34 })
        .and(identification.reaches(21))
        .and_then(|()| reference.map(|reference| when(reference, centre, common, period)).transpose());
    product.when = when.clone().unwrap_or_default();
    (product, when.map(drop))
}

fn date_at(section: Octets, at: usize) -> Option<Time> {
    date(section.unsigned(at, 2) as i64, std::array::from_fn(|index| section.byte(at + 2 + index)))
}

fn when(reference: Time, centre: u16, common: Octets, period: Option<Octets>) -> Result<When, Unread> {
    let lead = if common.is_missing(19, 4) { 0 } else { common.signed(19, 4) };
    let start = later(reference, lead, common.byte(18))?;
    let Some(period) = period else { return When::lasting(reference, start, start) };
    let (length, unit) = (period.unsigned(50, 4) as i64, period.byte(49));
    // A centre's own statistics may count forecasts in place of a length.
    let has_length = period.byte(42) == 1 && !(192..MISSING).contains(&period.byte(47)) && !period.is_missing(50, 4);
    match date_at(period, 35) {
        // The forecast time is that of the period's end.
        Some(end) if centre == NDFD && end == start => When::lasting(reference, later(end, -length, unit)?, end),
        Some(end) if !has_length && end >= start => When::lasting(reference, start, end),
        // ecCodes leaves the stated end behind when a message is given another date.
        _ => When::lasting(reference, start, later(start, length, unit)?),
    }
}

fn level(common: Octets) -> Level {
    let value = |at: usize| {
        let is_pressure = matches!(common.byte(at), 100 | 108);
        common.scaled(at + 1).unwrap_or(0.0) / if is_pressure { 100.0 } else { 1.0 }
    };
    match common.byte(29) {
        0 | MISSING => Level::at(common.byte(23).into(), value(23)),
        _ => Level::between(common.byte(23).into(), [value(23), value(29)]),
    }
}

/// A chemical by its number, or an aerosol with its sizes and wavelengths.
fn substance(section: Octets, shift: usize) -> Option<String> {
    let number = section.unsigned(12, 2);
    match shift {
        Template::CHEMICAL => Some(format!("constituent{number}")),
        Template::AEROSOL => {
            let limits = [15, 20, 26, 31].into_iter().filter_map(|at| section.scaled(at)).filter(|&limit| limit != 0.0);
            Some(limits.fold(format!("aerosol{number}"), |text, limit| format!("{text}_{:e}", limit as f32)))
        }
        _ => None,
    }
}

fn ensemble(common: Octets, kind: Ensemble) -> Option<String> {
    let [lower, upper] = [38, 43].map(|at| common.scaled(at).unwrap_or(0.0));
    Some(match (kind, common.byte(35)) {
        (Ensemble::None | Ensemble::Member | Ensemble::Reforecast, _) => return None,
        (Ensemble::Derived, 0) => "mean".into(),
        (Ensemble::Derived, 4) => "spread".into(),
        (Ensemble::Derived, other) => format!("derived{other}"),
        (Ensemble::Percentile, percent) => format!("percentile{percent}"),
        (Ensemble::Spatial, statistic) => format!("spatial{statistic}"),
        (Ensemble::Probability, _) => match common.byte(37) {
            0 => format!("below{lower}"),
            1 => format!("above{upper}"),
            2 => format!("from{lower}to{upper}"),
            3 => format!("above{lower}"),
            4 => format!("below{upper}"),
            other => format!("event{other}_{lower}_{upper}"),
        },
    })
}
