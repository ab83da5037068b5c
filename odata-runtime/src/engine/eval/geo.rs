//! Computes the `geo.` functions.

use geo::{Distance, Euclidean, Geodesic, Intersects, Length};
use geo_types::{LineString, Point, Polygon};

use crate::registry::PropertyType;
use crate::url::CanonicalFunction;
use crate::value::Value;

/// The surface that coordinates lie on.
#[derive(Clone, Copy)]
pub(super) enum Surface {
    /// The plane of the geometry types.
    Flat,
    /// The earth of the geography types. Distances and lengths are metres on the WGS 84 ellipsoid.
    RoundEarth,
}

fn to_geometry<T: PropertyType>(value: &Value<'_>) -> Option<T> {
    T::from_value(value.borrowed()).ok()
}

/// The result of a `geo.` function, or `None` if an operand is null or of the wrong kind.
pub(super) fn call_geo_function(
    function: CanonicalFunction,
    operands: &[Value<'_>],
    surface: Surface,
) -> Option<Value<'static>> {
    Some(match (function, operands) {
        (CanonicalFunction::GeoDistance, [from, to]) => {
            let from: Point = to_geometry(from)?;
            let to: Point = to_geometry(to)?;
            Value::Double(match surface {
                Surface::Flat => Euclidean.distance(from, to),
                Surface::RoundEarth => Geodesic.distance(from, to),
            })
        }
        (CanonicalFunction::GeoLength, [line]) => {
            let line: LineString = to_geometry(line)?;
            Value::Double(match surface {
                Surface::Flat => Euclidean.length(&line),
                Surface::RoundEarth => Geodesic.length(&line),
            })
        }
        (CanonicalFunction::GeoIntersects, [point, polygon]) => {
            let polygon: Polygon = to_geometry(polygon)?;
            let point: Point = to_geometry(point)?;
            Value::Boolean(polygon.intersects(&point))
        }
        _ => return None,
    })
}
