//! Small distances on the sphere, where longitudes wrap and meet at the poles.

use crate::model::shape::Vertex;

pub(crate) const TURN: f64 = 360.0;

/// Beyond this latitude, the plane of longitude and latitude is too distorted to stand for the sphere.
pub(super) const POLAR: f64 = 70.0;

/// The same meridian, within half a turn of `near`.
#[inline]
pub(crate) fn nearest_turn(longitude: f64, near: f64) -> f64 {
    let apart = longitude - near;
    if apart.abs() <= TURN / 2.0 { longitude } else { longitude - TURN * (apart / TURN).round() }
}

fn unit_vector([lon, lat]: Vertex) -> [f64; 3] {
    let (sin_lon, cos_lon) = lon.to_radians().sin_cos();
    let (sin_lat, cos_lat) = lat.to_radians().sin_cos();
    [cos_lat * cos_lon, cos_lat * sin_lon, sin_lat]
}

fn lon_lat([x, y, z]: [f64; 3]) -> Vertex {
    [y.atan2(x).to_degrees(), z.atan2((x * x + y * y).sqrt()).to_degrees()]
}

/// The middle of some points that lie close together, with a longitude near that of the first.
pub(crate) fn mean_on_sphere<const COUNT: usize>(points: [Vertex; COUNT]) -> Vertex {
    let vectors = points.map(unit_vector);
    let [lon, lat] = lon_lat([0, 1, 2].map(|axis| vectors.iter().map(|vector| vector[axis]).sum()));
    [nearest_turn(lon, points[0][0]), lat]
}

/// A flat map of the neighbourhood of a point, with that point as its origin.
#[derive(Clone, Copy)]
pub(crate) enum Chart {
    Plane(Vertex),
    LonLat(Vertex),
    /// The plane that touches the sphere there, by its axes to the east, to the north and upward.
    Tangent([[f64; 3]; 3]),
}

impl Chart {
    #[inline]
    pub fn on_sphere(origin: Vertex) -> Self {
        let [lon, lat] = origin;
        if lat.abs() <= POLAR {
            return Self::LonLat(origin);
        }
        let (sin_lon, cos_lon) = lon.to_radians().sin_cos();
        let (sin_lat, cos_lat) = lat.to_radians().sin_cos();
        Self::Tangent([
            [-sin_lon, cos_lon, 0.0],
            [-sin_lat * cos_lon, -sin_lat * sin_lon, cos_lat],
            [cos_lat * cos_lon, cos_lat * sin_lon, sin_lat],
        ])
    }

    /// Where a point is on the map.
    #[inline]
    pub fn offset(&self, point: Vertex) -> Vertex {
        match self {
            Self::Plane(origin) => [point[0] - origin[0], point[1] - origin[1]],
            Self::LonLat(origin) => [nearest_turn(point[0], origin[0]) - origin[0], point[1] - origin[1]],
            Self::Tangent(axes) => {
                let [x, y, z] = unit_vector(point);
                let [east, north, up] = axes.map(|axis| axis[0] * x + axis[1] * y + axis[2] * z);
                [east, north].map(|along| (along / up.max(f64::EPSILON)).to_degrees())
            }
        }
    }

    /// The point at a place on the map.
    pub fn point(&self, [x, y]: Vertex) -> Vertex {
        match self {
            Self::Plane(origin) | Self::LonLat(origin) => [origin[0] + x, origin[1] + y],
            Self::Tangent([east, north, up]) => {
                lon_lat([0, 1, 2].map(|axis| up[axis] + east[axis] * x.to_radians() + north[axis] * y.to_radians()))
            }
        }
    }
}
