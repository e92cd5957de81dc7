//! The layers of a question as the caller gave them: names, files, inputs, or layers of other stores.

use std::ffi::OsString;
use std::fmt;
use std::path::{Path, PathBuf};

use crate::model::url::{may_be_url, path_shown};
use crate::store::{Import, OpenOptions, Raster, RasterInput, Store, Vector, VectorInput};

pub(super) enum Origin<'a, Input> {
    /// A layer's name, or else a file.
    Text(OsString),
    /// The same, where a file may be `NAME=FILE`.
    Argument(OsString),
    File(PathBuf),
    Input(Input),
    /// One layer of a store, or with no name all that it has of the kind.
    Stored(&'a Store, Option<String>),
}

impl<Input> Origin<'_, Input> {
    pub fn may_be_url(&self) -> bool {
        match self {
            Self::Text(text) | Self::Argument(text) => may_be_url(&text.to_string_lossy()),
            Self::File(path) => may_be_url(&path.to_string_lossy()),
            Self::Input(_) | Self::Stored(..) => false,
        }
    }
}

/// A URL is shown without its secrets.
impl<Input: fmt::Debug> fmt::Debug for Origin<'_, Input> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Text(text) | Self::Argument(text) => path_shown(text.as_ref()).fmt(f),
            Self::File(path) => path_shown(path).fmt(f),
            Self::Input(input) => input.fmt(f),
            Self::Stored(store, name) => f.debug_tuple("Stored").field(store).field(name).finish(),
        }
    }
}

macro_rules! any_layer {
    ($(#[$docs:meta])* $any:ident, $input:ident, $layer:ident) => {
        $(#[$docs])*
        ///
        /// | from | it is |
        /// |---|---|
        /// | `&str`, `String` | the layer of that name in the question's store; or else a file, a pattern or a URL |
        /// | `&Path`, `PathBuf` | a file or a pattern |
        #[doc = concat!("| [`", stringify!($input), "`] | read for this question alone |")]
        #[doc = concat!("| [`", stringify!($layer), "`], `&Store` | of any open store |")]
        #[derive(Debug)]
        pub struct $any<'a>(pub(super) Origin<'a, $input<'a>>);

        impl $any<'_> {
            /// As a command line gives it: a layer's name, or else `[NAME=]FILE`.
            pub fn argument(argument: impl Into<OsString>) -> Self {
                Self(Origin::Argument(argument.into()))
            }
        }

        impl From<&str> for $any<'_> {
            fn from(text: &str) -> Self {
                Self(Origin::Text(text.into()))
            }
        }

        impl From<String> for $any<'_> {
            fn from(text: String) -> Self {
                Self(Origin::Text(text.into()))
            }
        }

        impl From<&Path> for $any<'_> {
            fn from(path: &Path) -> Self {
                Self(Origin::File(path.into()))
            }
        }

        impl From<PathBuf> for $any<'_> {
            fn from(path: PathBuf) -> Self {
                Self(Origin::File(path))
            }
        }

        impl<'a> From<$input<'a>> for $any<'a> {
            fn from(input: $input<'a>) -> Self {
                Self(Origin::Input(input))
            }
        }

        impl<'a> From<$layer<'a>> for $any<'a> {
            fn from(layer: $layer<'a>) -> Self {
                Self(Origin::Stored(layer.store, Some(layer.name().into())))
            }
        }

        impl<'a> From<&'a Store> for $any<'a> {
            fn from(store: &'a Store) -> Self {
                Self(Origin::Stored(store, None))
            }
        }
    };
}

any_layer!(
    /// A raster for a [`Question`](super::Question), wherever it is. `NAME` stands for all the bands `NAME.N`.
    AnyRaster,
    RasterInput,
    Raster
);

any_layer!(
    /// A vector layer for a [`Question`](super::Question), wherever it is.
    AnyVector,
    VectorInput,
    Vector
);

#[derive(Debug, Default)]
pub(super) struct Given<'a> {
    pub store: Option<&'a Store>,
    pub import: Import,
    pub open_options: Option<OpenOptions>,
    pub rasters: Vec<AnyRaster<'a>>,
    pub vector: Option<AnyVector<'a>>,
    pub weights: Option<AnyRaster<'a>>,
    pub counts: Option<AnyRaster<'a>>,
    pub zones: Option<AnyRaster<'a>>,
    /// One for each condition.
    pub only: Vec<AnyRaster<'a>>,
}
