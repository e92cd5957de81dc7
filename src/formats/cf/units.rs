//! The units that axes come in, in the spellings that files use.

const FOOT: f64 = 0.3048;
const US_SURVEY_FOOT: f64 = 1200.0 / 3937.0;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Unit {
    /// No unit is given.
    None,
    /// A length of this many metres.
    Metres(f64),
    /// An angle of this many radians.
    Radians(f64),
    Degrees,
    DegreesEast,
    DegreesNorth,
    Time,
    Pressure,
    Unknown,
}

/// Reads `km`, `US_survey_foot`, `100 km` or `degrees east`, in lower case.
pub(super) fn parse(units: &str) -> Unit {
    if units.contains(" since ") {
        return Unit::Time;
    }
    let is_in_number = |letter: char| letter.is_ascii_digit() || "e.+-".contains(letter);
    let (number, name) = units.split_at(units.find(|letter| !is_in_number(letter)).unwrap_or(units.len()));
    let (count, name) = number.parse::<f64>().map_or((1.0, units), |count| (count, name));
    let name = name.replace(['_', ' ', '.', '-', '*'], "").replace("meter", "metre").replace("feet", "foot");
    let name = name.replace("degrees", "degree").replace("decimal", "");
    let metres = match name.strip_suffix('s').filter(|singular| singular.len() > 1).unwrap_or(&name) {
        "" | "none" | "unknown" | "n/a" | "unitles" | "dimensionles" | "index" | "count" => return Unit::None,
        "degreeeast" | "degreee" | "degeast" | "dege" | "°e" => return Unit::DegreesEast,
        "degreenorth" | "degreen" | "degnorth" | "degn" | "°n" => return Unit::DegreesNorth,
        "degree" | "deg" | "arcdegree" | "°" => return Unit::Degrees,
        "rad" | "radian" => return Unit::Radians(count),
        "microrad" | "microradian" | "urad" | "µrad" => return Unit::Radians(count * 1e-6),
        "pa" | "hpa" | "mb" | "mbar" | "millibar" | "dbar" => return Unit::Pressure,
        "m" | "metre" => 1.0,
        "km" | "kilometre" => 1000.0,
        "hm" | "hectometre" => 100.0,
        "dm" | "decimetre" => 0.1,
        "cm" | "centimetre" => 0.01,
        "mm" | "millimetre" => 0.001,
        "ft" | "foot" | "internationalfoot" | "footinternational" => FOOT,
        "ussurveyfoot" | "surveyfoot" | "usfoot" | "footus" | "footu" | "usft" | "ftu" => US_SURVEY_FOOT,
        "yd" | "yard" => 3.0 * FOOT,
        "mi" | "mile" => 5280.0 * FOOT,
        "nmi" | "nmile" | "nauticalmile" => 1852.0,
        _ => return Unit::Unknown,
    };
    if count > 0.0 { Unit::Metres(count * metres) } else { Unit::Unknown }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn units_are_read_in_their_many_spellings() {
        for (units, unit) in [
            ("", Unit::None),
            ("1", Unit::None),
            ("meters", Unit::Metres(1.0)),
            ("ms", Unit::Unknown),
            ("100km", Unit::Metres(1e5)),
            ("1e3 m", Unit::Metres(1e3)),
            ("0.3048 metre", Unit::Metres(FOOT)),
            ("us_survey_feet", Unit::Metres(US_SURVEY_FOOT)),
            ("foot_us", Unit::Metres(US_SURVEY_FOOT)),
            ("degrees east", Unit::DegreesEast),
            ("degree_n", Unit::DegreesNorth),
            ("decimal degrees", Unit::Degrees),
            ("microradians", Unit::Radians(1e-6)),
            ("days since 2000-01-01", Unit::Time),
            ("furlong", Unit::Unknown),
        ] {
            assert_eq!(parse(units), unit, "{units}");
        }
    }
}
