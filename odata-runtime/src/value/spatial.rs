//! Geography and geometry values.

use super::Primitive;

/// How deeply collections may nest. Parsing and validation share the limit, so that a value which
/// a database keeps as well-known text can always be read back.
pub(super) const MAX_COLLECTION_DEPTH: usize = 16;

/// A geography or geometry value. With the `geo` feature, it converts to and from the types of
/// `geo-types` through their [`PropertyType`](crate::PropertyType) implementations.
#[derive(Clone, Debug, PartialEq)]
pub struct Spatial {
    pub(crate) family: SpatialFamily,
    /// The id of the spatial reference system, or `None` if the property's `SRID` facet decides it.
    pub(crate) srid: Option<u32>,
    pub(crate) shape: SpatialShape,
}

/// The two families of spatial types.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum SpatialFamily {
    /// Coordinates are on a round earth.
    Geography,
    /// Coordinates are on a flat plane.
    Geometry,
}

impl SpatialFamily {
    /// Returns the spatial reference system that applies without an `SRID` facet (CSDL 3.4.5).
    pub(crate) fn default_srid(self) -> u32 {
        match self {
            Self::Geography => 4326,
            Self::Geometry => 0,
        }
    }
}

/// The kind of shape that a spatial type allows, or that a value has.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum ShapeKind {
    /// Any shape, as in the abstract types `Edm.Geography` and `Edm.Geometry`.
    Any,
    Point,
    LineString,
    Polygon,
    MultiPoint,
    MultiLineString,
    MultiPolygon,
    Collection,
}

impl ShapeKind {
    /// Whether a type of this kind can have a value of the kind `other`.
    pub(crate) fn accepts(self, other: Self) -> bool {
        self == Self::Any || self == other
    }

    /// Returns the name that both well-known text and GeoJSON use.
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Any => "Geometry",
            Self::Point => "Point",
            Self::LineString => "LineString",
            Self::Polygon => "Polygon",
            Self::MultiPoint => "MultiPoint",
            Self::MultiLineString => "MultiLineString",
            Self::MultiPolygon => "MultiPolygon",
            Self::Collection => "GeometryCollection",
        }
    }
}

/// The coordinates of one position: longitude and latitude, or x and y, optionally followed by a
/// height and a measure.
pub(crate) type Coordinates = Vec<f64>;

/// The shape and the coordinates of a spatial value. A polygon is a list of closed rings.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum SpatialShape {
    Point(Coordinates),
    LineString(Vec<Coordinates>),
    Polygon(Vec<Vec<Coordinates>>),
    MultiPoint(Vec<Coordinates>),
    MultiLineString(Vec<Vec<Coordinates>>),
    MultiPolygon(Vec<Vec<Vec<Coordinates>>>),
    Collection(Vec<SpatialShape>),
}

impl SpatialShape {
    pub(crate) fn kind(&self) -> ShapeKind {
        match self {
            Self::Point(_) => ShapeKind::Point,
            Self::LineString(_) => ShapeKind::LineString,
            Self::Polygon(_) => ShapeKind::Polygon,
            Self::MultiPoint(_) => ShapeKind::MultiPoint,
            Self::MultiLineString(_) => ShapeKind::MultiLineString,
            Self::MultiPolygon(_) => ShapeKind::MultiPolygon,
            Self::Collection(_) => ShapeKind::Collection,
        }
    }

    /// Returns the shape with the first two coordinates of each position exchanged.
    pub(crate) fn with_swapped_axes(&self) -> Self {
        let swap_position = |position: &Coordinates| match position.as_slice() {
            [first, second, rest @ ..] => [&[*second, *first], rest].concat(),
            too_short => too_short.to_vec(),
        };
        let swap_line = |line: &Vec<Coordinates>| line.iter().map(swap_position).collect();
        let swap_lines = |lines: &Vec<Vec<Coordinates>>| lines.iter().map(swap_line).collect();
        match self {
            Self::Point(point) => Self::Point(swap_position(point)),
            Self::LineString(points) => Self::LineString(swap_line(points)),
            Self::Polygon(rings) => Self::Polygon(swap_lines(rings)),
            Self::MultiPoint(points) => Self::MultiPoint(swap_line(points)),
            Self::MultiLineString(lines) => Self::MultiLineString(swap_lines(lines)),
            Self::MultiPolygon(polygons) => {
                Self::MultiPolygon(polygons.iter().map(swap_lines).collect())
            }
            Self::Collection(shapes) => {
                Self::Collection(shapes.iter().map(Self::with_swapped_axes).collect())
            }
        }
    }

    /// Whether every position has two to four finite coordinates, no line has exactly one position,
    /// every ring is closed, and collections nest no deeper than [`MAX_COLLECTION_DEPTH`].
    pub(crate) fn is_valid(&self) -> bool {
        let is_valid_position = |position: &Coordinates| {
            (2..=4).contains(&position.len()) && position.iter().all(|value| value.is_finite())
        };
        let is_valid_line =
            |line: &Vec<Coordinates>| line.len() != 1 && line.iter().all(is_valid_position);
        let is_valid_polygon = |rings: &Vec<Vec<Coordinates>>| {
            rings
                .iter()
                .all(|ring| ring.first() == ring.last() && ring.iter().all(is_valid_position))
        };
        match self {
            Self::Point(point) => is_valid_position(point),
            Self::LineString(points) => is_valid_line(points),
            Self::Polygon(rings) => is_valid_polygon(rings),
            Self::MultiPoint(points) => points.iter().all(is_valid_position),
            Self::MultiLineString(lines) => lines.iter().all(is_valid_line),
            Self::MultiPolygon(polygons) => polygons.iter().all(is_valid_polygon),
            Self::Collection(shapes) => {
                self.collection_depth() <= MAX_COLLECTION_DEPTH && shapes.iter().all(Self::is_valid)
            }
        }
    }

    fn collection_depth(&self) -> usize {
        if let Self::Collection(shapes) = self {
            1 + shapes.iter().map(Self::collection_depth).max().unwrap_or(0)
        } else {
            0
        }
    }
}

impl Spatial {
    /// Returns the most specific primitive type of the value.
    pub(crate) fn primitive_type(&self) -> Primitive {
        Primitive::Spatial(self.family, self.shape.kind())
    }
}
