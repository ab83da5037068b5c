//! The `geo.` functions. On the round earth, distances and lengths are metres on the WGS 84 ellipsoid.

use geo::{Distance, Euclidean, Geodesic, Intersects, Length};
use geo_types::{LineString, Point, Polygon};

use crate::registry::PropertyType;
use crate::url::Function;
use crate::value::Value;

fn figure<T: PropertyType>(value: &Value<'_>) -> Option<T> {
    T::from_value(value.borrowed()).ok()
}

pub(in crate::engine) fn calculate(
    function: Function,
    operands: &[Value<'_>],
    flat: bool,
) -> Option<Value<'static>> {
    Some(match (function, operands) {
        (Function::GeoDistance, [one, other]) => {
            let (one, other): (Point, Point) = (figure(one)?, figure(other)?);
            Value::Double(if flat {
                Euclidean.distance(one, other)
            } else {
                Geodesic.distance(one, other)
            })
        }
        (Function::GeoLength, [line]) => {
            let line: LineString = figure(line)?;
            Value::Double(if flat {
                Euclidean.length(&line)
            } else {
                Geodesic.length(&line)
            })
        }
        (Function::GeoIntersects, [point, polygon]) => {
            Value::Boolean(figure::<Polygon>(polygon)?.intersects(&figure::<Point>(point)?))
        }
        _ => return None,
    })
}
