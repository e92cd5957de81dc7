//! The coordinates of a NetCDF file that is being written.

use netcdf_writer::{DimensionId, NcFileBuilder};

use super::{Written, set_texts};
use crate::crs::{self, Coordinates};
use crate::model::bend::{Bend, Interval, Lattice, NO_PLACE};
use crate::model::source::RasterSpec;

/// The variables that place a curvilinear grid's cells.
pub(super) const MESH_COORDINATES: &str = "lat lon";

/// Whether the variable's rows run from the raster's last to its first, as those of a curvilinear grid are read.
pub(super) fn is_south_up(spec: &RasterSpec) -> bool {
    spec.bend.as_ref().is_some_and(|bend| matches!(bend.lattice(), Lattice::Mesh(_)))
}

/// Whether its axes need a dimension for the two ends of a cell. One centre alone does not tell the size of its cell.
pub(super) fn has_ends(spec: &RasterSpec) -> bool {
    !is_south_up(spec) && (spec.bend.is_some() || spec.rows == 1 || spec.cols == 1)
}

/// Returns the dimensions of y and x. `ends` is that of bounds.
pub(super) fn add_coordinates(
    file: &mut NcFileBuilder,
    spec: &RasterSpec,
    ends: Option<DimensionId>,
) -> Written<[DimensionId; 2]> {
    let even = |len: u64, border: f64, step: f64| -> Vec<Interval> {
        let at = |cells: f64| border + cells * step;
        (0..len)
            .map(|index| index as f64)
            .map(|index| Interval { start: at(index), centre: at(index + 0.5), end: at(index + 1.0) })
            .collect()
    };
    let [left, width, _, top, _, height] = spec.transform;
    let axes = match spec.bend.as_deref().map(|bend| (bend, bend.lattice())) {
        Some((bend, Lattice::Mesh(_))) => return add_mesh(file, bend),
        Some((_, Lattice::Axes { cols, rows, .. })) => [rows.clone(), cols.clone()],
        None => [even(spec.rows, top, height), even(spec.cols, left, width)],
    };
    let coordinates = spec.crs.as_deref().and_then(crs::coordinates_of);
    let length = match coordinates {
        Some(Coordinates::Plane { metres_per_unit: 1.0 }) => "m".into(),
        Some(Coordinates::Plane { metres_per_unit }) => format!("{metres_per_unit} m"),
        _ => String::new(),
    };
    let [y_words, x_words] = match coordinates {
        Some(Coordinates::LonLat) => [["lat", "latitude", "degrees_north"], ["lon", "longitude", "degrees_east"]],
        Some(Coordinates::Rotated) => [["rlat", "grid_latitude", "degrees"], ["rlon", "grid_longitude", "degrees"]],
        None | Some(Coordinates::Unknown) => [["y", "", "1"], ["x", "", "1"]],
        Some(Coordinates::Plane { .. }) => {
            [["y", "projection_y_coordinate", &length], ["x", "projection_x_coordinate", &length]]
        }
    };
    let mut add_axis = |[name, standard_name, units]: [&str; 3], axis: &str, cells: &[Interval]| {
        let dimension = file.add_dimension(name, cells.len() as u64)?;
        let variable = file.add_variable::<f64>(name, &[dimension])?;
        set_texts(file, variable, &[("standard_name", standard_name), ("axis", axis), ("units", units)])?;
        set_texts(file, variable, &[("long_name", if standard_name.is_empty() { name } else { "" })])?;
        if let Some(ends) = ends.filter(|_| cells.len() == 1 || spec.bend.is_some()) {
            set_texts(file, variable, &[("bounds", &format!("{name}_bnds"))])?;
            let bounds = file.add_variable::<f64>(format!("{name}_bnds"), &[dimension, ends])?;
            file.write_variable(bounds, &Vec::from_iter(cells.iter().flat_map(|cell| [cell.start, cell.end])))?;
        }
        file.write_variable(variable, &Vec::from_iter(cells.iter().map(|cell| cell.centre))).map(|()| dimension)
    };
    Ok([add_axis(y_words, "Y", &axes[0])?, add_axis(x_words, "X", &axes[1])?])
}

/// Cells with no place have NaN.
fn add_mesh(file: &mut NcFileBuilder, bend: &Bend) -> Written<[DimensionId; 2]> {
    let window = bend.window();
    let [y, x] = [file.add_dimension("y", window.height() as u64)?, file.add_dimension("x", window.width() as u64)?];
    let vertices = file.add_dimension("vertices", 4)?;
    let cells = || window.rows().rev().flat_map(|row| (0..window.right).map(move |col| (row, col)));
    for (axis, [name, standard_name, units]) in
        [["lon", "longitude", "degrees_east"], ["lat", "latitude", "degrees_north"]].into_iter().enumerate()
    {
        let centres = file.add_variable::<f64>(name, &[y, x])?;
        set_texts(
            file,
            centres,
            &[("standard_name", standard_name), ("units", units), ("bounds", &format!("{name}_bnds"))],
        )?;
        file.write_variable(
            centres,
            &Vec::from_iter(cells().map(|(row, col)| bend.centre(row, col).unwrap_or(NO_PLACE)[axis])),
        )?;
        // CF's order starts at the corner of the lowest indexes, and goes along the row.
        let corners = cells().flat_map(|(row, col)| bend.corners(row, col).unwrap_or([NO_PLACE; 4]).into_iter().rev());
        let bounds = file.add_variable::<f64>(format!("{name}_bnds"), &[y, x, vertices])?;
        file.write_variable(bounds, &Vec::from_iter(corners.map(|corner| corner[axis])))?;
    }
    Ok([y, x])
}
