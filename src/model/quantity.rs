//! What a raster's values measure, and whether two files spell one unit.

use std::collections::BTreeMap;

/// What a raster's values measure, in the words of the CF conventions.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Quantity {
    /// Those of the values, after any scale and offset: `K` or `mm/day`, for example.
    pub units: Option<String>,
    /// A name for people, such as `2 metre temperature`.
    pub long_name: Option<String>,
    /// A name from CF's table, such as `air_temperature`.
    pub standard_name: Option<String>,
}

impl Quantity {
    /// The names of its fields, as NetCDF's attributes have them.
    pub(crate) const NAMES: [&str; 3] = ["units", "long_name", "standard_name"];

    /// From its fields, in the order of [`NAMES`](Self::NAMES). Empty text counts as none.
    pub(crate) fn of(texts: [Option<&str>; 3]) -> Self {
        let [units, long_name, standard_name] =
            texts.map(|text| text.map(str::trim).filter(|text| !text.is_empty()).map(String::from));
        Self { units, long_name, standard_name }
    }

    pub(crate) fn texts(&self) -> [Option<&str>; 3] {
        [&self.units, &self.long_name, &self.standard_name].map(Option::as_deref)
    }

    /// Takes from `other` what it does not say itself.
    pub(crate) fn or(&self, other: &Self) -> Self {
        Self::of(std::array::from_fn(|field| self.texts()[field].or(other.texts()[field])))
    }

    /// Only what both say.
    pub(crate) fn shared_with(&self, other: &Self) -> Self {
        Self::of(std::array::from_fn(|field| self.texts()[field].filter(|&own| Some(own) == other.texts()[field])))
    }

    /// Its units and those of `other`, if both have some and they differ in more than their spelling.
    pub(crate) fn differing_units<'a>(&'a self, other: &'a Self) -> Option<[&'a str; 2]> {
        let both = [self.units.as_deref()?, other.units.as_deref()?];
        (powers(both[0]) != powers(both[1])).then_some(both)
    }
}

/// Each unit's symbol in lower case, and then its other names. A plural's `s` is left off.
const SPELLINGS: &[&[&str]] = &[
    &["1", "none", "unitles", "dimensionles", "fraction"],
    &["k", "kelvin", "degk"],
    &["c", "celsiu", "celciu", "centigrade", "degc", "℃"],
    &["f", "fahrenheit", "degf", "℉"],
    &["deg", "degree"],
    &["%", "percent", "pct"],
    &["m", "meter", "metre"],
    &["mm", "millimeter", "millimetre"],
    &["cm", "centimeter", "centimetre"],
    &["km", "kilometer", "kilometre"],
    &["ft", "foot", "feet"],
    &["in", "inch", "inche"],
    &["s", "sec", "second"],
    &["min", "minute"],
    &["h", "hr", "hour"],
    &["d", "day"],
    &["month", "mon"],
    &["yr", "year"],
    &["g", "gram"],
    &["kg", "kilogram"],
    &["mol", "mole"],
    &["pa", "pascal"],
    &["hpa", "hectopascal", "mb", "mbar", "millibar"],
    &["w", "watt"],
    &["j", "joule"],
];

/// The power of each unit, so that `kg m**-2 s**-1` and `kg/m2/s` give the same.
fn powers(units: &str) -> BTreeMap<String, i32> {
    let plain = |letter: char| match letter {
        '⁻' | '−' => '-',
        '¹' => '1',
        '²' => '2',
        '³' => '3',
        'µ' | 'μ' => 'u',
        '_' | '·' => ' ',
        other => other,
    };
    let text: String = units.to_lowercase().chars().map(plain).collect();
    let text = text.replace("**", "").replace('^', "").replace(['°', 'º'], " deg ").replace(" per ", "/");
    let mut powers = BTreeMap::new();
    // All that follows a stroke divides, as people mean `kg/m2 s`.
    for (index, side) in text.split('/').enumerate() {
        let mut rest = side;
        while let Some(start) = rest.find(|letter: char| !" .*()[]-".contains(letter)) {
            let (symbol, power, after) = first_factor(&rest[start..]);
            let sum = powers.entry(symbol).or_insert(0i32);
            *sum = sum.saturating_add(if index == 0 { power } else { power.saturating_neg() });
            rest = after;
        }
    }
    if ["k", "c", "f"].iter().any(|&scale| powers.contains_key(scale)) {
        powers.remove("deg");
    }
    powers.retain(|symbol, power| *power != 0 && symbol != "1");
    powers
}

/// The symbol and the power of the unit or number that the text starts with, and the text after them.
fn first_factor(text: &str) -> (String, i32, &str) {
    let end_of = |text: &str, holds: fn(char) -> bool| text.find(|letter| !holds(letter)).unwrap_or(text.len());
    if text.starts_with(|letter: char| letter.is_ascii_digit()) {
        let (digits, rest) = text.split_at(end_of(text, |letter| letter.is_ascii_digit() || ".e-+".contains(letter)));
        return (digits.parse::<f64>().map_or(digits.into(), |number| number.to_string()), 1, rest);
    }
    let (name, rest) = text.split_at(end_of(text, |letter| !letter.is_ascii_digit() && !" .*()[]-".contains(letter)));
    let (power, after) = rest.split_at(end_of(rest, |letter| letter.is_ascii_digit() || letter == '-'));
    // `ms` is no plural of `m`.
    let singular = name.strip_suffix('s').filter(|singular| singular.len() > 1).unwrap_or(name);
    let symbol = SPELLINGS.iter().find(|names| names.contains(&singular)).map_or(singular, |names| names[0]);
    (symbol.into(), power.parse().unwrap_or(1), after)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn units_differ_only_where_their_meaning_does() {
        let kinds: [&[&str]; 12] = [
            &["K", "kelvin", "degK", "degrees Kelvin", "deg_K"],
            &["degC", "°C", "Celsius", "degrees_Celsius", "deg C", "C"],
            &["kg m-2 s-1", "kg m**-2 s**-1", "kg/m2/s", "kg/m^2/s", "kg/(m2 s)", "kg.m-2.s-1", "kg m⁻² s⁻¹"],
            &["kg m-2"],
            &["mm/day", "mm d-1", "mm day^-1", "millimetres per day"],
            &["mm", "millimeters"],
            &["0.1 mm", "1e-1 mm"],
            &["m"],
            &["hPa", "millibars", "mb"],
            &["Pa"],
            &["%", "percent"],
            &["1", "-", "unitless", "m3 m-3"],
        ];
        let all = || kinds.iter().enumerate().flat_map(|(kind, spellings)| spellings.iter().map(move |it| (kind, *it)));
        let quantity = |units| Quantity::of([Some(units), None, None]);
        for ((kind, units), (other_kind, other)) in all().flat_map(|one| all().map(move |other| (one, other))) {
            let differ = quantity(units).differing_units(&quantity(other)).is_some();
            assert_eq!(differ, kind != other_kind, "{units} and {other}");
        }
        assert_eq!(quantity("K").differing_units(&Quantity::default()), None);
    }
}
