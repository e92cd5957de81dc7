//! Cell types, single values and typed buffers of them.

use std::cmp::Ordering;
use std::fmt;

use super::window::Window;

/// One cell's value, exact in whatever type the raster has. It prints in its shortest form.
///
/// `==` compares the variant too, so `Int(1)` is not `Float64(1.0)`.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Value {
    /// Any integer type but `u64`.
    Int(i64),
    /// A `u64`.
    UInt(u64),
    /// An `f32`.
    Float32(f32),
    /// An `f64`, or any type after scale and offset.
    Float64(f64),
}

impl Value {
    /// The nearest `f64`.
    pub fn to_f64(self) -> f64 {
        match self {
            Self::Int(value) => value as f64,
            Self::UInt(value) => value as f64,
            Self::Float32(value) => value.into(),
            Self::Float64(value) => value,
        }
    }

    /// Orders values of any two types exactly. Neither may be NaN.
    pub(crate) fn compare(self, other: Self) -> Ordering {
        let rounded = self.to_f64().partial_cmp(&other.to_f64()).unwrap_or(Ordering::Equal);
        rounded.then_with(|| self.to_integer().cmp(&other.to_integer()))
    }

    /// The value's bytes in its own type, extended to 64 bits.
    #[inline(always)]
    pub(crate) fn to_raw(self) -> u64 {
        match self {
            Self::Int(value) => value as u64,
            Self::UInt(value) => value,
            Self::Float32(value) => value.to_bits().into(),
            Self::Float64(value) => value.to_bits(),
        }
    }

    /// The value, if it is a whole number that some cell type could hold.
    pub(crate) fn to_integer(self) -> Option<i128> {
        match self {
            Self::Int(value) => Some(value.into()),
            Self::UInt(value) => Some(value.into()),
            _ => Some(self.to_f64()).filter(|value| value.fract() == 0.0).map(|value| value as i128),
        }
    }
}

impl fmt::Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let size = self.to_f64().abs();
        let is_plain = size == 0.0 || (1e-5..1e16).contains(&size);
        match self {
            Self::Int(value) => value.fmt(f),
            Self::UInt(value) => value.fmt(f),
            Self::Float32(value) if is_plain => value.fmt(f),
            Self::Float64(value) if is_plain => value.fmt(f),
            Self::Float32(value) => fmt::LowerExp::fmt(value, f),
            Self::Float64(value) => fmt::LowerExp::fmt(value, f),
        }
    }
}

/// Whole numbers keep all 64 bits; anything else is an `f64`.
impl std::str::FromStr for Value {
    type Err = std::num::ParseFloatError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let whole = text.parse().map(Self::Int).or_else(|_| text.parse().map(Self::UInt));
        whole.or_else(|_| text.parse().map(Self::Float64))
    }
}

/// A Rust type that a cell can have.
pub(crate) trait Cell: Copy + Default + PartialEq + Send + Sync + Into<Value> + 'static {
    /// `value` in this type: exactly for integers, rounded for floats.
    fn from_value(value: Value) -> Option<Self>;
    /// The cell's bytes, zero-extended.
    fn to_raw(self) -> u64;
    fn from_raw(raw: u64) -> Self;
}

macro_rules! cell_types {
    ($($variant:ident $type:ident $name:literal $value:ident $raw:ident $from_value:expr;)*) => {
        /// The type of a raster's cells.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        #[non_exhaustive]
        pub enum CellType {
            $(#[doc = concat!("`", stringify!($type), "`")] $variant,)*
        }

        /// Cells of one type, row by row.
        #[derive(Clone, Debug, PartialEq)]
        #[non_exhaustive]
        pub enum Cells {
            $(#[doc = concat!("`", stringify!($type), "` cells.")] $variant(Vec<$type>),)*
        }

        impl CellType {
            /// In the order of their codes in the file.
            pub(crate) const ALL: [Self; 10] = [$(Self::$variant),*];

            /// NumPy's name for the type, such as `int16`.
            pub fn name(self) -> &'static str {
                match self { $(Self::$variant => $name,)* }
            }

            pub(crate) fn bytes(self) -> usize {
                match self { $(Self::$variant => size_of::<$type>(),)* }
            }

            /// The cell whose bytes are the low ones of `raw`.
            pub(crate) fn cell_of(self, raw: u64) -> Value {
                match self { $(Self::$variant => $type::from_raw(raw).into(),)* }
            }
        }

        impl Cells {
            /// The type of the cells.
            pub fn cell_type(&self) -> CellType {
                match self { $(Self::$variant(_) => CellType::$variant,)* }
            }

            pub(crate) fn zeroed(cell_type: CellType, len: usize) -> Self {
                match cell_type { $(CellType::$variant => Self::$variant(vec![$type::default(); len]),)* }
            }
        }

        $(
            impl From<Vec<$type>> for Cells {
                fn from(cells: Vec<$type>) -> Self {
                    Self::$variant(cells)
                }
            }

            impl From<Vec<$type>> for CellBlock {
                fn from(cells: Vec<$type>) -> Self {
                    Self::new(cells)
                }
            }

            impl From<$type> for Value {
                fn from(cell: $type) -> Self {
                    Self::$value(cell.into())
                }
            }

            impl Cell for $type {
                fn from_value(value: Value) -> Option<Self> {
                    $from_value(value)
                }

                fn to_raw(self) -> u64 {
                    $raw::from_ne_bytes(self.to_ne_bytes()).into()
                }

                fn from_raw(raw: u64) -> Self {
                    Self::from_ne_bytes((raw as $raw).to_ne_bytes())
                }
            }
        )*
    };
}

fn exact_integer<T: TryFrom<i128>>(value: Value) -> Option<T> {
    value.to_integer()?.try_into().ok()
}

cell_types! {
    U8 u8 "uint8" Int u8 exact_integer;
    I8 i8 "int8" Int u8 exact_integer;
    U16 u16 "uint16" Int u16 exact_integer;
    I16 i16 "int16" Int u16 exact_integer;
    U32 u32 "uint32" Int u32 exact_integer;
    I32 i32 "int32" Int u32 exact_integer;
    U64 u64 "uint64" UInt u64 exact_integer;
    I64 i64 "int64" Int u64 exact_integer;
    F32 f32 "float32" Float32 u32 |value: Value| Some(value.to_f64() as f32);
    F64 f64 "float64" Float64 u64 |value: Value| Some(value.to_f64());
}

/// Runs `$body` with `$vec` bound to the vector inside a [`Cells`], whatever its type.
macro_rules! with_cells {
    ($cells:expr, $vec:ident => $body:expr) => {{
        match $cells {
            $crate::Cells::U8($vec) => $body,
            $crate::Cells::I8($vec) => $body,
            $crate::Cells::U16($vec) => $body,
            $crate::Cells::I16($vec) => $body,
            $crate::Cells::U32($vec) => $body,
            $crate::Cells::I32($vec) => $body,
            $crate::Cells::U64($vec) => $body,
            $crate::Cells::I64($vec) => $body,
            $crate::Cells::F32($vec) => $body,
            $crate::Cells::F64($vec) => $body,
        }
    }};
}
pub(crate) use with_cells;

impl CellType {
    pub(crate) fn is_float(self) -> bool {
        matches!(self, Self::F32 | Self::F64)
    }
}

impl Cells {
    /// The number of cells.
    pub fn len(&self) -> usize {
        with_cells!(self, cells => cells.len())
    }

    /// Whether there are no cells.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The cell at `index`, if there is one.
    pub fn get(&self, index: usize) -> Option<Value> {
        with_cells!(self, cells => cells.get(index).map(|&cell| cell.into()))
    }
}

/// A rectangle of cells as the raster stores them, before scale and offset.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct CellBlock {
    /// The cells, row by row.
    pub cells: Cells,
    /// `false` for each cell that is masked. `None` masks nothing.
    pub valid: Option<Vec<bool>>,
}

impl CellBlock {
    /// Cells with no mask.
    pub fn new(cells: impl Into<Cells>) -> Self {
        Self { cells: cells.into(), valid: None }
    }

    /// Masks the cells whose flag is `false`.
    #[must_use]
    pub fn with_valid(mut self, valid: Vec<bool>) -> Self {
        self.valid = Some(valid);
        self
    }

    /// The cells of `part`, out of a block that holds those of `whole`.
    pub(crate) fn cropped(&self, whole: Window, part: Window) -> Self {
        fn crop<T: Copy>(items: &[T], whole: Window, part: Window) -> Vec<T> {
            let mut kept = Vec::with_capacity(part.cells() as usize);
            for [run, _] in whole.shared_runs(part) {
                kept.extend_from_slice(&items[run]);
            }
            kept
        }
        let cells = with_cells!(&self.cells, cells => crop(cells, whole, part).into());
        Self { cells, valid: self.valid.as_ref().map(|valid| crop(valid, whole, part)) }
    }
}

impl Value {
    /// Rises with the value, among values of one kind.
    pub(crate) fn order_key(self) -> u64 {
        let signed = match self {
            Self::UInt(number) => return number,
            Self::Int(number) => number,
            Self::Float32(_) | Self::Float64(_) => {
                let magnitude = self.to_f64().abs().to_bits() as i64;
                if self.to_f64() < 0.0 { -magnitude } else { magnitude }
            }
        };
        signed.abs_diff(i64::MIN)
    }

    /// The least and the greatest of two such pairs.
    pub(crate) fn hull([least, greatest]: [Self; 2], [low, high]: [Self; 2]) -> [Self; 2] {
        [
            if low.compare(least).is_lt() { low } else { least },
            if high.compare(greatest).is_gt() { high } else { greatest },
        ]
    }
}

impl CellBlock {
    /// A cell, unless it is masked.
    pub(crate) fn value(&self, index: usize) -> Option<Value> {
        self.cells.get(index).filter(|_| self.valid.as_ref().is_none_or(|valid| valid[index]))
    }
}

impl CellType {
    /// A type that holds the values of all these.
    pub(crate) fn holding(types: impl Iterator<Item = Self>) -> Self {
        types.reduce(|common, next| if common == next { common } else { Self::F64 }).unwrap_or(Self::F64)
    }
}
