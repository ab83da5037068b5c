//! The OData types of the `geo-types` geometries. They are geography unless marked `geometry`.

use std::sync::Arc;

use geo_types::{
    Coord, Geometry, GeometryCollection, LineString, MultiLineString, MultiPoint, MultiPolygon,
    Point, Polygon,
};

use super::{EdmType, PropertyType};
use crate::value::spatial::{Coordinates, ShapeKind, SpatialFamily, SpatialShape};
use crate::value::{Primitive, Spatial, Value, ValueError};

/// Implements `PropertyType` for geometries, each with the spatial type that it is published as.
macro_rules! geometries {
    ($($rust:ident => $kind:ident,)*) => {$(
        #[diagnostic::do_not_recommend]
        impl PropertyType for $rust {
            const TYPE: EdmType =
                EdmType::primitive(Primitive::Spatial(SpatialFamily::Geography, ShapeKind::$kind));

            fn to_value(&self) -> Value<'_> {
                let family = SpatialFamily::Geography;
                Value::Spatial(Arc::new(Spatial { family, srid: None, shape: self.to_shape() }))
            }

            fn from_value(value: Value<'_>) -> Result<Self, ValueError> {
                let mismatch = || ValueError::expected(concat!("a ", stringify!($rust)), &value);
                let Value::Spatial(spatial) = &value else { return Err(mismatch()) };
                Self::from_geometry(to_geometry(&spatial.shape)?).ok_or_else(mismatch)
            }
        }
    )*};
}

geometries! {
    Point => Point,
    LineString => LineString,
    Polygon => Polygon,
    MultiPoint => MultiPoint,
    MultiLineString => MultiLineString,
    MultiPolygon => MultiPolygon,
    GeometryCollection => Collection,
    Geometry => Any,
}

/// Converts between a type of `geo-types` and the crate's spatial values.
trait GeoConversion: Sized {
    fn to_shape(&self) -> SpatialShape;
    /// The geometry as this type, or `None` if it is another kind of geometry.
    fn from_geometry(geometry: Geometry) -> Option<Self>;
}

/// Implements [`GeoConversion`] for types that are a variant of `Geometry`.
macro_rules! conversions {
    ($($rust:ident: |$this:ident| $shape:expr,)*) => {$(
        impl GeoConversion for $rust {
            fn to_shape(&self) -> SpatialShape {
                let $this = self;
                $shape
            }

            fn from_geometry(geometry: Geometry) -> Option<Self> {
                if let Geometry::$rust(value) = geometry { Some(value) } else { None }
            }
        }
    )*};
}

conversions! {
    Point: |point| SpatialShape::Point(position(&point.0)),
    LineString: |line| SpatialShape::LineString(positions(line)),
    Polygon: |polygon| SpatialShape::Polygon(rings(polygon)),
    MultiPoint: |points| {
        SpatialShape::MultiPoint(points.iter().map(|point| position(&point.0)).collect())
    },
    MultiLineString: |lines| SpatialShape::MultiLineString(lines.iter().map(positions).collect()),
    MultiPolygon: |polygons| SpatialShape::MultiPolygon(polygons.iter().map(rings).collect()),
    GeometryCollection: |members| {
        SpatialShape::Collection(members.iter().map(GeoConversion::to_shape).collect())
    },
}

impl GeoConversion for Geometry {
    fn to_shape(&self) -> SpatialShape {
        match self {
            Self::Point(value) => value.to_shape(),
            Self::Line(value) => LineString::from(*value).to_shape(),
            Self::LineString(value) => value.to_shape(),
            Self::Polygon(value) => value.to_shape(),
            Self::MultiPoint(value) => value.to_shape(),
            Self::MultiLineString(value) => value.to_shape(),
            Self::MultiPolygon(value) => value.to_shape(),
            Self::GeometryCollection(value) => value.to_shape(),
            Self::Rect(value) => value.to_polygon().to_shape(),
            Self::Triangle(value) => value.to_polygon().to_shape(),
        }
    }

    fn from_geometry(geometry: Geometry) -> Option<Self> {
        Some(geometry)
    }
}

fn position(coord: &Coord) -> Coordinates {
    vec![coord.x, coord.y]
}

fn positions(line: &LineString) -> Vec<Coordinates> {
    line.coords().map(position).collect()
}

/// The rings of a polygon, the exterior first. An empty polygon has none.
fn rings(polygon: &Polygon) -> Vec<Vec<Coordinates>> {
    if polygon.exterior().0.is_empty() && polygon.interiors().is_empty() {
        return Vec::new();
    }
    std::iter::once(polygon.exterior())
        .chain(polygon.interiors())
        .map(positions)
        .collect()
}

/// Converts a spatial value to `geo-types`, which fails if a position has more than two
/// coordinates.
fn to_geometry(shape: &SpatialShape) -> Result<Geometry, ValueError> {
    fn convert_all<T, U>(
        items: &[T],
        convert: impl Fn(&T) -> Result<U, ValueError>,
    ) -> Result<Vec<U>, ValueError> {
        items.iter().map(convert).collect()
    }
    let coord = |position: &Coordinates| match position.as_slice() {
        [x, y] => Ok(Coord { x: *x, y: *y }),
        _ => Err(ValueError::new(
            "a position here has two coordinates; a height or a measure cannot be stored",
        )),
    };
    let line = |positions: &Vec<Coordinates>| convert_all(positions, coord).map(LineString);
    let polygon = |rings: &Vec<Vec<Coordinates>>| {
        let mut rings = convert_all(rings, line)?.into_iter();
        Ok(Polygon::new(
            rings.next().unwrap_or(LineString(Vec::new())),
            rings.collect(),
        ))
    };
    Ok(match shape {
        SpatialShape::Point(position) => Point(coord(position)?).into(),
        SpatialShape::LineString(positions) => line(positions)?.into(),
        SpatialShape::Polygon(rings) => polygon(rings)?.into(),
        SpatialShape::MultiPoint(points) => {
            MultiPoint(convert_all(points, |point| coord(point).map(Point))?).into()
        }
        SpatialShape::MultiLineString(lines) => MultiLineString(convert_all(lines, line)?).into(),
        SpatialShape::MultiPolygon(polygons) => {
            MultiPolygon(convert_all(polygons, polygon)?).into()
        }
        SpatialShape::Collection(figures) => {
            Geometry::GeometryCollection(GeometryCollection(convert_all(figures, to_geometry)?))
        }
    })
}
