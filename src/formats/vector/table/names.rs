//! What a column's name says of it.

const LONGITUDES: [&str; 8] = ["longitude", "lon", "lng", "long", "longitud", "laenge", "laengengrad", "longitudine"];
const LATITUDES: [&str; 6] = ["latitude", "lat", "latitud", "breite", "breitengrad", "latitudine"];
const EASTINGS: [&str; 3] = ["x", "easting", "eastings"];
const NORTHINGS: [&str; 3] = ["y", "northing", "northings"];
/// These count only as whole names.
const WHOLE_EASTINGS: [&str; 5] = ["xcoord", "xcoordinate", "coordx", "pointx", "east"];
const WHOLE_NORTHINGS: [&str; 5] = ["ycoord", "ycoordinate", "coordy", "pointy", "north"];
const GEOMETRIES: [&str; 8] =
    ["geometry", "wkt", "geom", "thegeom", "wktgeom", "geomwkt", "geometrywkt", "wkbgeometry"];
/// These may name other things too.
const LOOSE_GEOMETRIES: [&str; 2] = ["geo", "shape"];

/// Words that say how a coordinate is written, and not which one it is.
const NOTATIONS: [&str; 14] =
    ["d", "dd", "deg", "degs", "degree", "degrees", "dec", "decimal", "dms", "coord", "coordinate", "wgs", "84", "rad"];
const MINUTES: [&str; 5] = ["m", "min", "mins", "minute", "minutes"];
const SECONDS: [&str; 5] = ["s", "sec", "secs", "second", "seconds"];
const HEMISPHERES: [&str; 9] = ["dir", "direction", "hem", "hemi", "hemis", "hemisphere", "ref", "ns", "ew"];
const COMPASS: [&str; 8] = ["n", "e", "s", "w", "north", "east", "south", "west"];
/// Words that make a column a fact about a coordinate.
const ASIDES: [&str; 22] = [
    "err",
    "error",
    "errors",
    "uncertainty",
    "unc",
    "precision",
    "accuracy",
    "acc",
    "sd",
    "std",
    "stdev",
    "sigma",
    "offset",
    "delta",
    "diff",
    "resolution",
    "res",
    "qc",
    "flag",
    "source",
    "unit",
    "units",
];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Direction {
    X,
    Y,
}

/// A name's claim to be a coordinate.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Claim {
    pub axis: Direction,
    pub is_lon_lat: bool,
    /// The words that tell this position from others, such as `pickup`.
    pub qualifier: Vec<String>,
    /// It is about a coordinate, as `lat_error` is.
    pub is_aside: bool,
}

impl Claim {
    /// The qualifier without the words that name a part of an angle.
    pub fn subject(&self) -> Vec<&str> {
        let parts = [&MINUTES[..], &SECONDS, &HEMISPHERES, &COMPASS];
        self.qualifier.iter().map(String::as_str).filter(|word| !parts.iter().any(|list| list.contains(word))).collect()
    }
}

/// A column's name as lower-case words.
pub(super) struct Name {
    words: Vec<String>,
    /// The words in brackets, and those of a row of units.
    unit: Vec<String>,
    /// The unit speaks of signs, as `(negative west)` does.
    is_signed: bool,
    pub claim: Option<Claim>,
}

impl Name {
    pub fn new(name: &str, unit_row: &str) -> Self {
        let (before, bracketed) = name.split_at(name.find(['(', '[']).unwrap_or(name.len()));
        let unit_text = format!("{bracketed} {unit_row}");
        let mut unit = words_of(&unit_text);
        if unit_text.contains(['"', '″']) {
            unit.push("sec".into());
        } else if unit_text.contains(['\'', '′']) {
            unit.push("min".into());
        }
        let is_signed = unit_text.contains(['-', '−']) || unit.iter().any(|word| word.starts_with("neg"));
        let words = words_of(before);
        Self { claim: claim_of(&words), words, unit, is_signed }
    }

    pub fn is_geometry(&self) -> bool {
        GEOMETRIES.contains(&&*self.words.concat())
    }

    pub fn may_be_geometry(&self) -> bool {
        self.is_geometry() || LOOSE_GEOMETRIES.contains(&&*self.words.concat())
    }

    fn has_any(&self, wanted: &[&str]) -> bool {
        self.words.iter().chain(&self.unit).any(|word| wanted.contains(&word.as_str()))
    }

    pub fn may_be_minutes(&self) -> bool {
        self.has_any(&MINUTES)
    }

    pub fn may_be_seconds(&self) -> bool {
        self.has_any(&SECONDS)
    }

    pub fn is_maximum(&self) -> bool {
        self.has_any(&["max"])
    }

    pub fn is_in_radians(&self) -> bool {
        self.has_any(&["rad", "radian", "radians"])
    }

    /// Whether it names a hemisphere and no more, as `N/S` does.
    pub fn is_hemisphere(&self) -> bool {
        let is_about_it = |word: &String| HEMISPHERES.contains(&word.as_str()) || COMPASS.contains(&word.as_str());
        let is_suffix = |word: &String| word.parse::<u8>().is_ok();
        self.words.iter().any(is_about_it)
            && self.words.iter().all(|word| is_about_it(word) || is_suffix(word))
            && !self.is_direction()
    }

    /// It may be the wind's as well as a coordinate's.
    pub fn is_direction(&self) -> bool {
        self.words.first().is_some_and(|word| ["dir", "direction", "ref"].contains(&word.as_str()))
    }

    pub fn is_blank(&self) -> bool {
        self.words.is_empty() && self.unit.is_empty()
    }

    /// Whether its degrees are counted westward or southward, as under `Longitude (°W)`.
    pub fn is_reversed(&self, axis: Direction) -> bool {
        let (forward, backward) = match axis {
            Direction::X => (["e", "east"], ["w", "west"]),
            Direction::Y => (["n", "north"], ["s", "south"]),
        };
        // `west_lon` is a side of a box.
        let is_side = self.words.first().is_some_and(|word| backward.contains(&word.as_str()));
        self.has_any(&backward) && !self.has_any(&forward) && !self.is_signed && !is_side
    }
}

fn claim_of(words: &[String]) -> Option<Claim> {
    let whole = words.concat();
    let whole = whole.strip_prefix("decimal").unwrap_or(&whole);
    let plain = |axis, is_lon_lat| Some(Claim { axis, is_lon_lat, qualifier: Vec::new(), is_aside: false });
    if WHOLE_EASTINGS.contains(&whole) {
        return plain(Direction::X, false);
    }
    if WHOLE_NORTHINGS.contains(&whole) {
        return plain(Direction::Y, false);
    }
    let kinds = [
        (&LONGITUDES[..], Direction::X, true),
        (&LATITUDES, Direction::Y, true),
        (&EASTINGS, Direction::X, false),
        (&NORTHINGS, Direction::Y, false),
    ];
    for (names, axis, is_lon_lat) in kinds {
        if names.contains(&whole) {
            return plain(axis, is_lon_lat);
        }
        let is_axis = |word: &String| names.contains(&word.as_str());
        if words.iter().any(is_axis) {
            let others = words.iter().filter(|word| !is_axis(word) && !NOTATIONS.contains(&word.as_str()));
            let qualifier: Vec<String> = others.cloned().collect();
            let is_aside = qualifier.iter().any(|word| ASIDES.contains(&word.as_str()));
            return Some(Claim { axis, is_lon_lat, qualifier, is_aside });
        }
    }
    None
}

/// Splits at punctuation, round digits and in camel case, so that `GPSLongitude2` is three words.
pub(super) fn words_of(text: &str) -> Vec<String> {
    let letters: Vec<char> = text.chars().collect();
    let mut spaced = String::new();
    for (index, &letter) in letters.iter().enumerate() {
        let previous = if index == 0 { ' ' } else { letters[index - 1] };
        let is_before_lower = letters.get(index + 1).is_some_and(|next| next.is_lowercase());
        let starts_word = letter.is_uppercase() && (previous.is_lowercase() || is_before_lower);
        if starts_word || letter.is_ascii_digit() != previous.is_ascii_digit() {
            spaced.push(' ');
        }
        spaced.push(if letter.is_alphanumeric() && letter != 'º' { letter } else { ' ' });
    }
    let lower = spaced.to_lowercase().replace('ä', "ae");
    lower.split_whitespace().flat_map(split_compound).map(String::from).collect()
}

/// Parts such words as `GPSLATITUDE` and `latdeg`.
fn split_compound(word: &str) -> Vec<&str> {
    for long in ["longitude", "latitude"] {
        if let Some((before, after)) = word.split_once(long) {
            return [before, long, after].into_iter().filter(|part| !part.is_empty()).collect();
        }
    }
    for short in ["lon", "long", "lat"] {
        if let Some(rest @ ("dd" | "deg" | "min" | "sec" | "dec" | "dir" | "hem" | "ns" | "ew")) =
            word.strip_prefix(short)
        {
            return vec![short, rest];
        }
    }
    vec![word]
}
