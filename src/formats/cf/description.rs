//! Variables as the CF conventions see them, whoever holds their values.

use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use super::boxes::{self, Cuts};
use crate::model::cells::{CellType, Cells, Value};
use crate::model::error::{Error, Result};

/// Gives the values of a slab, which has a range for each dimension. The last dimension runs fastest.
pub(crate) type SlabReader = Arc<dyn Fn(&[Range<u64>]) -> Result<Cells> + Send + Sync>;

/// Is told of a slab that is about to be read.
type SlabNotice = Arc<dyn Fn(&[Range<u64>]) + Send + Sync>;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Dimension {
    pub name: String,
    pub len: u64,
}

#[derive(Clone, Debug, PartialEq)]
enum AttributeValue {
    Text(String),
    Numbers(Vec<Value>),
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Attributes(Vec<(String, AttributeValue)>);

/// What it costs to read a part of a variable.
#[derive(Clone, Debug, Default)]
pub(crate) enum Storage {
    /// Any slab is cheap.
    #[default]
    Memory,
    /// Runs along the last dimension are cheap.
    Contiguous,
    /// A chunk is decoded whole. There are cuts for each dimension.
    Chunked(Vec<Cuts>),
}

#[derive(Clone)]
pub(crate) struct Numbers {
    pub cell_type: CellType,
    pub reader: SlabReader,
    /// For a reader that is slow to ask, and fetches the chunks of several slabs at once.
    pub notice: Option<SlabNotice>,
}

/// A variable by the CF conventions: data, a coordinate, its bounds, or a grid mapping. See [`CfArray`].
#[derive(Clone)]
#[must_use]
pub struct CfVariable {
    /// With its groups, as in `Grid/precipitation`.
    pub(crate) name: String,
    pub(crate) dimensions: Vec<Dimension>,
    pub(crate) attributes: Attributes,
    pub(crate) numbers: Option<Numbers>,
    pub(crate) texts: Vec<String>,
    pub(crate) storage: Storage,
    pub(crate) decoded_from: Option<CellType>,
    pub(crate) has_default_fill: bool,
}

impl CfVariable {
    /// A variable with these dimensions and their lengths, and no values yet.
    pub fn new<N: Into<String>>(name: impl Into<String>, dimensions: impl IntoIterator<Item = (N, u64)>) -> Self {
        Self {
            name: name.into(),
            dimensions: dimensions.into_iter().map(|(name, len)| Dimension { name: name.into(), len }).collect(),
            attributes: Attributes::default(),
            numbers: None,
            texts: Vec::new(),
            storage: Storage::Memory,
            decoded_from: None,
            has_default_fill: false,
        }
    }

    /// Sets an attribute of text, such as `units`.
    pub fn with_text(mut self, attribute: impl Into<String>, text: impl Into<String>) -> Self {
        self.attributes.set_text(attribute.into(), text.into());
        self
    }

    /// Sets an attribute of numbers, such as `valid_range`.
    pub fn with_numbers<V: Into<Value>>(
        mut self,
        attribute: impl Into<String>,
        numbers: impl IntoIterator<Item = V>,
    ) -> Self {
        self.attributes.set_numbers(attribute.into(), numbers.into_iter().map(Into::into).collect());
        self
    }

    /// Gives all its values. The last dimension runs fastest.
    pub fn with_values(self, values: impl Into<Cells>) -> Self {
        let values = values.into();
        let name = self.name.clone();
        let shape = self.shape();
        self.with_reader(values.cell_type(), move |slab| {
            if values.len() as u64 != boxes::product(shape.iter().copied()) {
                let cause = format!("{} values do not fill its dimensions {shape:?}", values.len());
                return Err(Error::input(&name, cause, "give one for each place"));
            }
            Ok(boxes::cut_out(&values, &shape, slab))
        })
    }

    /// Gives the values of a coordinate that holds names.
    pub fn with_names(mut self, names: Vec<String>) -> Self {
        self.texts = names;
        self
    }

    /// Gives its values a slab at a time, so that they need not fit in memory.
    ///
    /// `read` gets a range for each dimension, on the thread that builds. The last dimension runs fastest.
    pub fn with_reader(
        mut self,
        cell_type: CellType,
        read: impl Fn(&[Range<u64>]) -> Result<Cells> + Send + Sync + 'static,
    ) -> Self {
        self.numbers = Some(Numbers { cell_type, reader: Arc::new(read), notice: None });
        self
    }

    /// Says that the reader works chunks out whole, so that each should be asked for once.
    ///
    /// For each dimension, `lengths` has the length of every chunk along it, as Dask gives them.
    pub fn with_chunks(mut self, lengths: &[Vec<u64>]) -> Self {
        self.storage = Storage::Chunked(lengths.iter().map(|lengths| Cuts::of_lengths(lengths)).collect());
        self
    }

    /// Says that the values were stored in this type, and have since been masked and unpacked to floats.
    ///
    /// `scale_factor`, `add_offset` and `_Unsigned` then only tell what `valid_range` and its kin mean.
    pub fn decoded_from(mut self, stored_type: CellType) -> Self {
        self.decoded_from = Some(stored_type);
        self
    }

    /// Says that the values come from a NetCDF file, which has a fill value even where no attribute names one.
    pub fn with_default_fill(mut self) -> Self {
        self.has_default_fill = true;
        self
    }

    /// Has the reader that it was given told of each slab that is about to be read.
    pub(crate) fn with_notice(mut self, notice: impl Fn(&[Range<u64>]) + Send + Sync + 'static) -> Self {
        self.numbers = self.numbers.map(|numbers| Numbers { notice: Some(Arc::new(notice)), ..numbers });
        self
    }

    pub(crate) fn shape(&self) -> Vec<u64> {
        self.dimensions.iter().map(|dimension| dimension.len).collect()
    }

    /// Its name without its groups.
    pub(crate) fn short_name(&self) -> &str {
        self.name.rsplit('/').next().unwrap_or_default()
    }
}

impl fmt::Debug for CfVariable {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut fields = f.debug_struct("CfVariable");
        fields.field("name", &self.name).field("dimensions", &self.dimensions).finish_non_exhaustive()
    }
}

/// A variable with its coordinates, which is read by the same rules as a NetCDF file's.
///
/// This is the way in for xarray's DataArrays.
///
/// ```
/// use k2store::{CfArray, CfVariable, RasterInput, StoreBuilder};
///
/// let rain = CfVariable::new("rain", [("lat", 2), ("lon", 2)]).with_values(vec![1i16, 2, 3, 4]);
/// let array = CfArray::new(rain.with_numbers("scale_factor", [0.5]))
///     .with(CfVariable::new("lat", [("lat", 2)]).with_text("units", "degrees_north").with_values(vec![50.5, 51.5]))
///     .with(CfVariable::new("lon", [("lon", 2)]).with_text("units", "degrees_east").with_values(vec![0.5, 1.5]));
///
/// let store = StoreBuilder::new().raster(RasterInput::cf(array)).temporary()?;
/// assert_eq!(store.raster("rain")?.value_at(1.2, 51.8)?.unwrap().to_f64(), 2.0);
/// # Ok::<(), k2store::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct CfArray {
    /// The data come first.
    pub(crate) variables: Vec<CfVariable>,
    pub(crate) transform: Option<[f64; 6]>,
}

impl CfArray {
    /// The variable that holds the cells.
    pub fn new(variable: CfVariable) -> Self {
        Self { variables: vec![variable], transform: None }
    }

    /// Adds a coordinate, the bounds of one, or a grid mapping.
    pub fn with(mut self, variable: CfVariable) -> Self {
        self.variables.push(variable);
        self
    }

    /// Places the cells by this transform, in GDAL's order, whatever the coordinates say. Rows keep their order.
    pub fn with_transform(mut self, transform: [f64; 6]) -> Self {
        self.transform = Some(transform);
        self
    }
}

/// A number as its writer meant it: the `f32` nearest to 0.1 stands for 0.1.
pub(super) fn as_written(value: Value) -> f64 {
    value.to_string().parse().unwrap_or(value.to_f64())
}

impl Attributes {
    pub fn set_text(&mut self, name: String, text: String) {
        self.0.push((name, AttributeValue::Text(text)));
    }

    pub fn set_numbers(&mut self, name: String, numbers: Vec<Value>) {
        self.0.push((name, AttributeValue::Numbers(numbers)));
    }

    fn get(&self, name: &str) -> Option<&AttributeValue> {
        self.0.iter().rfind(|(own, _)| own == name).map(|(_, value)| value)
    }

    pub fn has(&self, name: &str) -> bool {
        self.get(name).is_some()
    }

    pub fn text(&self, name: &str) -> Option<&str> {
        let AttributeValue::Text(text) = self.get(name)? else { return None };
        Some(text.trim_matches(|letter: char| letter.is_whitespace() || letter == '\0'))
    }

    /// An attribute's numbers, also where they are written as text; none if it is absent.
    pub fn values(&self, name: &str) -> Vec<Value> {
        if let Some(AttributeValue::Numbers(values)) = self.get(name) {
            return values.clone();
        }
        let words = self.text(name).unwrap_or_default().split_whitespace();
        let number = |word: &str| word.trim_end_matches(',').replacen(',', ".", 1).parse().ok();
        words.map(number).collect::<Option<_>>().unwrap_or_default()
    }

    pub fn numbers(&self, name: &str) -> Vec<f64> {
        self.values(name).into_iter().map(as_written).collect()
    }

    pub fn number(&self, name: &str) -> Option<f64> {
        self.numbers(name).first().copied()
    }
}
