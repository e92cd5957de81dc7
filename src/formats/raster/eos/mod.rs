//! The grids of HDF-EOS5, as NASA's VIIRS, OMI and AMSR products have them.
//!
//! Such a file is HDF5, and a text in it called `StructMetadata` says where its grids lie. That is turned into the
//! coordinates and grid mapping of CF, so that the rest is read as NetCDF is.

mod gctp;
mod odl;

use self::odl::Group;
use crate::formats::cf::{CfVariable, Dataset};
use crate::model::cells::CellType;
use crate::model::error::{Error, Result};

/// The text is cut into datasets of this name, with `.0`, `.1` and so on after it.
pub(super) const METADATA: &str = "HDFEOS INFORMATION/StructMetadata";
/// The names of a grid's rows and columns.
const DIMENSIONS: [&str; 2] = ["YDim", "XDim"];
const MAPPING: &str = "eos_grid_mapping";
/// What these products call the attributes of CF.
const NUMBERS: [(&str, &str); 4] = [
    ("ScaleFactor", "scale_factor"),
    ("Offset", "add_offset"),
    ("offset", "add_offset"),
    ("MissingValue", "missing_value"),
];

/// Where a grid lies. The arrays have y first.
struct Placement {
    /// The outer edge of the first row and column, in the order in which they are stored.
    starts: [f64; 2],
    steps: [f64; 2],
    crs: String,
    is_lon_lat: bool,
}

/// Gives the fields of each grid in `metadata` their coordinates.
pub(super) fn place_grids(dataset: &mut Dataset, metadata: &str) -> Result<()> {
    let root = odl::parse(metadata).map_err(|cause| super::damaged(&dataset.origin, cause))?;
    for grid in root.groups_in("GridStructure") {
        let name = grid.text("GridName").unwrap_or_default();
        let size = |key: &str| grid.text(key)?.parse::<u64>().ok().filter(|&size| size > 0);
        let shape = size("YDim").zip(size("XDim")).map(<[u64; 2]>::from);
        let shape = shape.ok_or_else(|| super::damaged(&dataset.origin, format!("its grid {name:?} has no size")))?;
        let folder = format!("HDFEOS/GRIDS/{name}/Data Fields/");
        let placement = Placement::new(grid, shape);
        // A grid in a projection that is not read may have its own longitudes and latitudes.
        let is_latitude = |own: &CfVariable| {
            own.name.starts_with(&format!("HDFEOS/GRIDS/{name}/")) && own.short_name().to_lowercase().starts_with("lat")
        };
        if placement.is_err() && dataset.variables.iter().any(is_latitude) {
            continue;
        }
        let replaced = DIMENSIONS.map(|dimension| format!("{folder}{dimension}"));
        dataset.variables.retain(|variable| !replaced.contains(&variable.name));
        for field in dataset.variables.iter_mut().filter(|variable| variable.name.starts_with(&folder)) {
            describe_field(field, grid, shape)
                .map_err(|cause| super::damaged(&dataset.origin, format!("{:?} {cause}", field.name)))?;
        }
        for (axis, name) in replaced.into_iter().enumerate() {
            let coordinate = CfVariable::new(name, [(DIMENSIONS[axis], shape[axis])]);
            dataset.variables.push(match &placement {
                Ok(placement) => placement.describe(coordinate, axis),
                // The file's other grids can still be read.
                Err(cause) => {
                    let (origin, cause) = (dataset.origin.clone(), cause.clone());
                    let remedy = "convert it with `gdal_translate -sds`, or with NASA's HEG tool";
                    coordinate.with_reader(CellType::F64, move |_| Err(Error::input(&origin, &cause, remedy)))
                }
            });
        }
        if let Ok(Placement { starts: [top, left], steps: [down, across], crs, .. }) = placement {
            let mapping = CfVariable::new(format!("{folder}{MAPPING}"), [("", 0); 0]).with_text("crs", crs);
            dataset.variables.push(mapping.with_numbers("GeoTransform", [left, across, 0.0, top, 0.0, down]));
        }
    }
    Ok(())
}

/// Names the dimensions of a field that has the grid's rows and columns. Any other is left as it is.
fn describe_field(field: &mut CfVariable, grid: &Group, shape: [u64; 2]) -> Result<(), &'static str> {
    let entry = grid.groups_in("DataField").find(|entry| entry.text("DataFieldName") == Some(field.short_name()));
    let names = entry.map(|entry| entry.list("DimList")).unwrap_or_default();
    let lengths = field.shape();
    let listed = DIMENSIONS.map(|dimension| names.iter().position(|name| *name == dimension));
    let places = match (listed, lengths.windows(2).rposition(|pair| pair == shape)) {
        ([Some(y), Some(x)], _) if [y, x].map(|dim| lengths.get(dim).copied()) == shape.map(Some) => [y, x],
        // Some products list the two the wrong way round.
        (_, Some(y)) => [y, y + 1],
        ([Some(_), Some(_)], None) => return Err("does not have the size of its grid"),
        _ => return Ok(()),
    };
    for (dim, dimension) in field.dimensions.iter_mut().enumerate() {
        if let Some(axis) = places.iter().position(|&place| place == dim) {
            dimension.name = DIMENSIONS[axis].into();
        } else if let Some(name) =
            names.get(dim).filter(|_| dimension.name.trim_start_matches("phony_").starts_with("dim_"))
        {
            dimension.name = (*name).into();
        }
    }
    let attributes = &mut field.attributes;
    attributes.set_text("grid_mapping".into(), MAPPING.into());
    for (own, of_cf) in NUMBERS {
        if attributes.has(own) && !attributes.has(of_cf) {
            attributes.set_numbers(of_cf.into(), attributes.values(own));
        }
    }
    if let Some(units) = attributes.text("Units").filter(|_| !attributes.has("units")) {
        attributes.set_text("units".into(), units.into());
    }
    Ok(())
}

impl Placement {
    /// The error says why the grid cannot be placed.
    fn new(grid: &Group, shape: [u64; 2]) -> Result<Self, String> {
        let name = grid.text("GridName").unwrap_or_default();
        let projection = grid.text("Projection").unwrap_or_default().trim_start_matches("HE5_");
        let crs = gctp::crs(projection, grid)
            .ok_or_else(|| format!("its grid {name:?} is in a projection that is not read ({projection:?})"))?;
        let is_lon_lat = projection == "GCTP_GEO";
        let corners = match [grid.numbers("UpperLeftPointMtrs"), grid.numbers("LowerRightMtrs")].concat()[..] {
            [left, top, right, bottom] if is_lon_lat => gctp::corners_in_degrees([left, top, right, bottom]),
            [left, top, right, bottom] => [left, top, right, bottom],
            [] if is_lon_lat && grid.text("UpperLeftPointMtrs") == Some("DEFAULT") => [-180.0, 90.0, 180.0, -90.0],
            _ => return Err(format!("its grid {name:?} has no corners")),
        };
        let [mut left, mut top, mut right, mut bottom] = corners;
        if is_lon_lat && right < left {
            right += 360.0;
        }
        // The origin is the corner at which the first cell lies. OMI's files say it by their corners instead.
        let origin = grid.text("GridOrigin").unwrap_or_default();
        if (origin.ends_with("_LL") || origin.ends_with("_LR")) && top > bottom {
            (top, bottom) = (bottom, top);
        }
        if origin.ends_with("_UR") || origin.ends_with("_LR") {
            (left, right) = (right, left);
        }
        let steps = [(bottom - top) / shape[0] as f64, (right - left) / shape[1] as f64];
        if !steps.iter().all(|step| step.is_normal()) {
            return Err(format!("the corners of its grid {name:?} enclose nothing"));
        }
        Ok(Self { starts: [top, left], steps, crs, is_lon_lat })
    }

    /// Gives a coordinate the centres of the cells along an axis.
    fn describe(&self, coordinate: CfVariable, axis: usize) -> CfVariable {
        let (start, step) = (self.starts[axis], self.steps[axis]);
        let (standard_name, units) = match self.is_lon_lat {
            true => [("latitude", "degrees_north"), ("longitude", "degrees_east")][axis],
            false => [("projection_y_coordinate", "m"), ("projection_x_coordinate", "m")][axis],
        };
        let coordinate = coordinate.with_text("standard_name", standard_name).with_text("units", units);
        coordinate.with_reader(CellType::F64, move |slab| {
            Ok(Vec::from_iter(slab[0].clone().map(|index| start + (index as f64 + 0.5) * step)).into())
        })
    }
}
