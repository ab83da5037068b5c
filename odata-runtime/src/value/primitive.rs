//! The primitive types of the entity data model (CSDL 3.3).

use std::ops::RangeInclusive;

use super::spatial::{ShapeKind, SpatialFamily};

/// A primitive type, such as `Edm.Int32`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Primitive {
    Binary,
    Boolean,
    Byte,
    Date,
    DateTimeOffset,
    Decimal,
    Double,
    Duration,
    Guid,
    Int16,
    Int32,
    Int64,
    SByte,
    Single,
    Stream,
    String,
    TimeOfDay,
    /// One of the Geography and Geometry types.
    Spatial(SpatialFamily, ShapeKind),
}

/// The qualified name of every primitive type.
const NAMES: &[(Primitive, &str)] = &[
    (Primitive::Binary, "Edm.Binary"),
    (Primitive::Boolean, "Edm.Boolean"),
    (Primitive::Byte, "Edm.Byte"),
    (Primitive::Date, "Edm.Date"),
    (Primitive::DateTimeOffset, "Edm.DateTimeOffset"),
    (Primitive::Decimal, "Edm.Decimal"),
    (Primitive::Double, "Edm.Double"),
    (Primitive::Duration, "Edm.Duration"),
    (Primitive::Guid, "Edm.Guid"),
    (Primitive::Int16, "Edm.Int16"),
    (Primitive::Int32, "Edm.Int32"),
    (Primitive::Int64, "Edm.Int64"),
    (Primitive::SByte, "Edm.SByte"),
    (Primitive::Single, "Edm.Single"),
    (Primitive::Stream, "Edm.Stream"),
    (Primitive::String, "Edm.String"),
    (Primitive::TimeOfDay, "Edm.TimeOfDay"),
    (
        Primitive::Spatial(SpatialFamily::Geography, ShapeKind::Any),
        "Edm.Geography",
    ),
    (
        Primitive::Spatial(SpatialFamily::Geography, ShapeKind::Point),
        "Edm.GeographyPoint",
    ),
    (
        Primitive::Spatial(SpatialFamily::Geography, ShapeKind::LineString),
        "Edm.GeographyLineString",
    ),
    (
        Primitive::Spatial(SpatialFamily::Geography, ShapeKind::Polygon),
        "Edm.GeographyPolygon",
    ),
    (
        Primitive::Spatial(SpatialFamily::Geography, ShapeKind::MultiPoint),
        "Edm.GeographyMultiPoint",
    ),
    (
        Primitive::Spatial(SpatialFamily::Geography, ShapeKind::MultiLineString),
        "Edm.GeographyMultiLineString",
    ),
    (
        Primitive::Spatial(SpatialFamily::Geography, ShapeKind::MultiPolygon),
        "Edm.GeographyMultiPolygon",
    ),
    (
        Primitive::Spatial(SpatialFamily::Geography, ShapeKind::Collection),
        "Edm.GeographyCollection",
    ),
    (
        Primitive::Spatial(SpatialFamily::Geometry, ShapeKind::Any),
        "Edm.Geometry",
    ),
    (
        Primitive::Spatial(SpatialFamily::Geometry, ShapeKind::Point),
        "Edm.GeometryPoint",
    ),
    (
        Primitive::Spatial(SpatialFamily::Geometry, ShapeKind::LineString),
        "Edm.GeometryLineString",
    ),
    (
        Primitive::Spatial(SpatialFamily::Geometry, ShapeKind::Polygon),
        "Edm.GeometryPolygon",
    ),
    (
        Primitive::Spatial(SpatialFamily::Geometry, ShapeKind::MultiPoint),
        "Edm.GeometryMultiPoint",
    ),
    (
        Primitive::Spatial(SpatialFamily::Geometry, ShapeKind::MultiLineString),
        "Edm.GeometryMultiLineString",
    ),
    (
        Primitive::Spatial(SpatialFamily::Geometry, ShapeKind::MultiPolygon),
        "Edm.GeometryMultiPolygon",
    ),
    (
        Primitive::Spatial(SpatialFamily::Geometry, ShapeKind::Collection),
        "Edm.GeometryCollection",
    ),
];

impl Primitive {
    /// Returns the qualified name, such as `Edm.Int32`.
    pub(crate) fn name(self) -> &'static str {
        NAMES
            .iter()
            .find(|(primitive, _)| *primitive == self)
            .map_or("Edm.PrimitiveType", |(_, name)| name)
    }

    /// Returns the name without its namespace, such as `Int32`.
    pub(crate) fn short_name(self) -> &'static str {
        self.name().trim_start_matches("Edm.")
    }

    /// Finds a type by its name, with or without `Edm.`.
    pub(crate) fn from_name(name: &str) -> Option<Self> {
        let name = name.strip_prefix("Edm.").unwrap_or(name);
        NAMES
            .iter()
            .find(|(_, qualified)| qualified.strip_prefix("Edm.") == Some(name))
            .map(|(primitive, _)| *primitive)
    }

    /// Lists the qualified names of all primitive types.
    pub(crate) fn names<'a>() -> impl Iterator<Item = &'a str> {
        NAMES.iter().map(|(_, name)| *name)
    }

    /// Returns the range of an integer type, or `None` for any other type.
    pub(crate) fn integer_range(self) -> Option<RangeInclusive<i64>> {
        Some(match self {
            Self::Byte => 0..=255,
            Self::SByte => -128..=127,
            Self::Int16 => i16::MIN.into()..=i16::MAX.into(),
            Self::Int32 => i32::MIN.into()..=i32::MAX.into(),
            Self::Int64 => i64::MIN..=i64::MAX,
            _ => return None,
        })
    }

    pub(crate) const fn is_integer(self) -> bool {
        matches!(
            self,
            Self::Byte | Self::SByte | Self::Int16 | Self::Int32 | Self::Int64
        )
    }

    pub(crate) const fn is_float(self) -> bool {
        matches!(self, Self::Single | Self::Double)
    }

    pub(crate) const fn is_numeric(self) -> bool {
        self.is_integer() || self.is_float() || matches!(self, Self::Decimal)
    }

    /// Whether the type has fractional seconds, which the `Precision` facet counts.
    pub(crate) const fn is_temporal(self) -> bool {
        matches!(
            self,
            Self::DateTimeOffset | Self::Duration | Self::TimeOfDay
        )
    }

    /// Returns the type to which two numeric operands are promoted (URL Conventions 5.1.1.18).
    /// Arithmetic on the integer types that are smaller than `Int32` is done in `Int32`.
    pub(crate) fn common_numeric_type(self, other: Self) -> Self {
        [Self::Double, Self::Single, Self::Decimal, Self::Int64]
            .into_iter()
            .find(|candidate| self == *candidate || other == *candidate)
            .unwrap_or(Self::Int32)
    }
}
