//! Messages whose remedies are values, so that a shell, Python and Rust can each spell them in their own way.

use super::url::without_secrets;

macro_rules! settings {
    ($($variant:ident $name:literal)*) => {
        /// An option that a [`Remedy`] can point to.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        #[non_exhaustive]
        pub enum Setting {
            $(#[doc = concat!("`", $name, "`")] $variant,)*
        }

        impl Setting {
            /// Its name in snake case, such as `vector_crs`.
            pub fn name(self) -> &'static str {
                match self { $(Self::$variant => $name,)* }
            }
        }
    };
}

settings! {
    Append "append"
    Area "area"
    At "at"
    AtFormat "at_format"
    Band "band"
    Bbox "bbox"
    Bins "bins"
    Buffer "buffer"
    By "by"
    Calc "calc"
    Categories "categories"
    CellWeights "cell_weights"
    Cells "cells"
    Coords "coords"
    Counts "counts"
    Dates "dates"
    Encoding "encoding"
    Every "every"
    FilterOnly "filter_only"
    Force "force"
    Format "format"
    Geodesic "geodesic"
    Geometry "geometry"
    Group "group"
    Include "include"
    Labels "labels"
    Lag "lag"
    Layer "layer"
    Layout "layout"
    Lowest "lowest"
    Max "max"
    Method "method"
    Min "min"
    MinCoverage "min_coverage"
    MinShare "min_share"
    Nodata "nodata"
    Only "only"
    OutputCrs "output_crs"
    Per "per"
    Precision "precision"
    Raster "raster"
    RasterCrs "raster_crs"
    Rule "rule"
    Stats "stats"
    Time "time"
    TimeShift "time_shift"
    Variable "variable"
    Vector "vector"
    VectorCrs "vector_crs"
    Verbatim "verbatim"
    Weights "weights"
    Where "where"
    Wide "wide"
    Window "window"
    Within "within"
    Xy "xy"
    Zones "zones"
}

/// Something that the user can do, which a [`Message`] mentions.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Remedy {
    /// Giving an option a value of the user's choice.
    Set(Setting),
    /// Giving an option this value.
    SetTo(Setting, String),
    /// Turning a switch on.
    TurnOn(Setting),
    /// Making a store.
    Build,
    /// Adding layers to a store.
    Add,
    /// Giving a layer a name, as it is imported.
    NameLayer,
}

impl Remedy {
    /// As a Rust program's messages spell it.
    fn plain(&self) -> String {
        match self {
            Self::Set(setting) | Self::TurnOn(setting) => format!("`{}`", setting.name()),
            Self::SetTo(setting, value) => format!("`{}` set to {value:?}", setting.name()),
            Self::Build => "`StoreBuilder::build`".into(),
            Self::Add => "`StoreBuilder::update`".into(),
            Self::NameLayer => "`name`".into(),
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
enum Phrase {
    Text(String),
    Remedy(Remedy),
}

/// The text of an error or a warning, with its [`Remedy`]s left for the front end to spell.
///
/// ```
/// use k2store::{Remedy, StoreBuilder};
///
/// let store = StoreBuilder::new().temporary()?;
/// let message = store.raster(None).unwrap_err().message();
/// let text = message.worded(|remedy| match remedy {
///     Remedy::Set(setting) => Some(format!("the {} menu", setting.name())),
///     _ => None,
/// });
/// assert!(text.ends_with("give one with the raster menu"));
/// # Ok::<(), k2store::Error>(())
/// ```
// It has no `Display`, so that formatting cannot flatten its remedies by accident.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Message(Vec<Phrase>);

impl Message {
    /// The text, with each remedy as `spell` gives it. `None` leaves one as the Rust API names it.
    pub fn worded(&self, spell: impl Fn(&Remedy) -> Option<String>) -> String {
        let word = |phrase: &Phrase| match phrase {
            Phrase::Text(text) => text.clone(),
            Phrase::Remedy(remedy) => spell(remedy).unwrap_or_else(|| remedy.plain()),
        };
        self.0.iter().map(word).collect()
    }

    /// The remedies that it mentions, in order.
    pub fn remedies(&self) -> impl Iterator<Item = &Remedy> {
        self.0.iter().filter_map(|phrase| match phrase {
            Phrase::Remedy(remedy) => Some(remedy),
            Phrase::Text(_) => None,
        })
    }

    pub(crate) fn plain(&self) -> String {
        self.worded(|_| None)
    }

    pub(crate) fn then(mut self, more: impl Into<Self>) -> Self {
        self.0.extend(more.into().0);
        self
    }
}

/// Any URL in the text loses its user, password and query.
impl From<String> for Message {
    fn from(text: String) -> Self {
        Self(vec![Phrase::Text(without_secrets(text))])
    }
}

impl From<&str> for Message {
    fn from(text: &str) -> Self {
        text.to_owned().into()
    }
}

impl From<Remedy> for Message {
    fn from(remedy: Remedy) -> Self {
        Self(vec![Phrase::Remedy(remedy)])
    }
}

impl From<Setting> for Message {
    fn from(setting: Setting) -> Self {
        Remedy::Set(setting).into()
    }
}

/// Joins text, settings, remedies and messages: `message!["choose one with ", Setting::Band]`.
macro_rules! message {
    ($($phrase:expr),* $(,)?) => {
        $crate::model::message::Message::default()$(.then($phrase))*
    };
}
pub(crate) use message;
