//! The OData types of the `geo-types` geometries. They are geography unless marked `geometry`.

use std::sync::Arc;

use geo_types::{
    Coord, Geometry, GeometryCollection, LineString, MultiLineString, MultiPoint, MultiPolygon,
    Point, Polygon,
};

use super::{EdmType, PropertyType};
use crate::value::spatial::{Earth, Figure, Form, Position};
use crate::value::{Primitive, Spatial, Value, ValueError};

/// Implements `PropertyType` for geometries, each with the spatial type that it is published as.
macro_rules! geometries {
    ($($rust:ident => $form:ident,)*) => {$(
        #[diagnostic::do_not_recommend]
        impl PropertyType for $rust {
            const TYPE: EdmType = EdmType::primitive(Primitive::Spatial(Earth::Round, Form::$form));

            fn to_value(&self) -> Value<'_> {
                let figure = self.figure();
                Value::Spatial(Arc::new(Spatial { earth: Earth::Round, srid: None, figure }))
            }

            fn from_value(value: Value<'_>) -> Result<Self, ValueError> {
                let mismatch = || ValueError::expected(concat!("a ", stringify!($rust)), &value);
                let Value::Spatial(spatial) = &value else { return Err(mismatch()) };
                Self::from_geometry(to_geometry(&spatial.figure)?).ok_or_else(mismatch)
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
    fn figure(&self) -> Figure;
    /// The geometry as this type, or `None` if it is another kind of geometry.
    fn from_geometry(geometry: Geometry) -> Option<Self>;
}

/// Implements [`GeoConversion`] for types that are a variant of `Geometry`.
macro_rules! conversions {
    ($($rust:ident: |$this:ident| $figure:expr,)*) => {$(
        impl GeoConversion for $rust {
            fn figure(&self) -> Figure {
                let $this = self;
                $figure
            }

            fn from_geometry(geometry: Geometry) -> Option<Self> {
                if let Geometry::$rust(value) = geometry { Some(value) } else { None }
            }
        }
    )*};
}

conversions! {
    Point: |point| Figure::Point(position(&point.0)),
    LineString: |line| Figure::LineString(positions(line)),
    Polygon: |polygon| Figure::Polygon(rings(polygon)),
    MultiPoint: |points| {
        Figure::MultiPoint(points.iter().map(|point| position(&point.0)).collect())
    },
    MultiLineString: |lines| Figure::MultiLineString(lines.iter().map(positions).collect()),
    MultiPolygon: |polygons| Figure::MultiPolygon(polygons.iter().map(rings).collect()),
    GeometryCollection: |members| {
        Figure::Collection(members.iter().map(GeoConversion::figure).collect())
    },
}

impl GeoConversion for Geometry {
    fn figure(&self) -> Figure {
        match self {
            Self::Point(value) => value.figure(),
            Self::Line(value) => LineString::from(*value).figure(),
            Self::LineString(value) => value.figure(),
            Self::Polygon(value) => value.figure(),
            Self::MultiPoint(value) => value.figure(),
            Self::MultiLineString(value) => value.figure(),
            Self::MultiPolygon(value) => value.figure(),
            Self::GeometryCollection(value) => value.figure(),
            Self::Rect(value) => value.to_polygon().figure(),
            Self::Triangle(value) => value.to_polygon().figure(),
        }
    }

    fn from_geometry(geometry: Geometry) -> Option<Self> {
        Some(geometry)
    }
}

fn position(coord: &Coord) -> Position {
    vec![coord.x, coord.y]
}

fn positions(line: &LineString) -> Vec<Position> {
    line.coords().map(position).collect()
}

/// The rings of a polygon, the exterior first. An empty polygon has none.
fn rings(polygon: &Polygon) -> Vec<Vec<Position>> {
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
fn to_geometry(figure: &Figure) -> Result<Geometry, ValueError> {
    fn convert_all<T, U>(
        items: &[T],
        convert: impl Fn(&T) -> Result<U, ValueError>,
    ) -> Result<Vec<U>, ValueError> {
        items.iter().map(convert).collect()
    }
    let coord = |position: &Position| match position.as_slice() {
        [x, y] => Ok(Coord { x: *x, y: *y }),
        _ => Err(ValueError::new(
            "a position here has two coordinates; a height or a measure cannot be stored",
        )),
    };
    let line = |positions: &Vec<Position>| convert_all(positions, coord).map(LineString);
    let polygon = |rings: &Vec<Vec<Position>>| {
        let mut rings = convert_all(rings, line)?.into_iter();
        Ok(Polygon::new(
            rings.next().unwrap_or(LineString(Vec::new())),
            rings.collect(),
        ))
    };
    Ok(match figure {
        Figure::Point(position) => Point(coord(position)?).into(),
        Figure::LineString(positions) => line(positions)?.into(),
        Figure::Polygon(rings) => polygon(rings)?.into(),
        Figure::MultiPoint(points) => {
            MultiPoint(convert_all(points, |point| coord(point).map(Point))?).into()
        }
        Figure::MultiLineString(lines) => MultiLineString(convert_all(lines, line)?).into(),
        Figure::MultiPolygon(polygons) => MultiPolygon(convert_all(polygons, polygon)?).into(),
        Figure::Collection(figures) => {
            Geometry::GeometryCollection(GeometryCollection(convert_all(figures, to_geometry)?))
        }
    })
}
