//! Reads and writes geography and geometry values as GML.
//!
//! In the GML of a geography value the latitude comes before the longitude.

use super::GML_NAMESPACE;
use crate::format::xml::{XmlAttributes, XmlElement, XmlNamespace, XmlWriter};
use crate::value::spatial::{Coordinates, SpatialFamily, SpatialShape};
use crate::value::text::Text;
use crate::value::{Spatial, Value};

/// The number of coordinates in a position, unless an element has `srsDimension`.
const DEFAULT_DIMENSION: usize = 2;

/// Writes a spatial value. `declared_srid` is the reference system of the value's property, which
/// applies if the value names none.
pub(super) fn write(out: &mut XmlWriter, spatial: &Spatial, declared_srid: Option<u32>) {
    let srid = spatial
        .srid
        .or(declared_srid)
        .unwrap_or(spatial.family.default_srid());
    let srs_name = format!("http://www.opengis.net/def/crs/EPSG/0/{srid}");
    let shape = if spatial.family == SpatialFamily::Geography {
        &spatial.shape.with_swapped_axes()
    } else {
        &spatial.shape
    };
    let attributes = [
        ("xmlns:gml", Some(GML_NAMESPACE)),
        ("gml:srsName", Some(&srs_name)),
    ];
    write_shape(out, shape, &attributes);
}

fn write_shape(out: &mut XmlWriter, shape: &SpatialShape, attributes: XmlAttributes<'_>) {
    let (name, members_name, members): (_, _, Vec<_>) = match shape {
        SpatialShape::Point(position) => {
            return write_positions(out, "gml:Point", attributes, std::slice::from_ref(position));
        }
        SpatialShape::LineString(positions) => {
            return write_positions(out, "gml:LineString", attributes, positions);
        }
        SpatialShape::Polygon(rings) => return write_polygon(out, attributes, rings),
        SpatialShape::MultiPoint(points) => (
            "gml:MultiPoint",
            "gml:pointMembers",
            points.iter().cloned().map(SpatialShape::Point).collect(),
        ),
        SpatialShape::MultiLineString(lines) => (
            "gml:MultiCurve",
            "gml:curveMembers",
            lines
                .iter()
                .cloned()
                .map(SpatialShape::LineString)
                .collect(),
        ),
        SpatialShape::MultiPolygon(polygons) => (
            "gml:MultiSurface",
            "gml:surfaceMembers",
            polygons
                .iter()
                .cloned()
                .map(SpatialShape::Polygon)
                .collect(),
        ),
        SpatialShape::Collection(shapes) => {
            ("gml:MultiGeometry", "gml:geometryMembers", shapes.clone())
        }
    };
    out.open(name, attributes);
    if !members.is_empty() {
        out.open(members_name, &[]);
        for member in &members {
            write_shape(out, member, &[]);
        }
        out.close(members_name);
    }
    out.close(name);
}

fn write_polygon(out: &mut XmlWriter, attributes: XmlAttributes<'_>, rings: &[Vec<Coordinates>]) {
    out.open("gml:Polygon", attributes);
    for (index, ring) in rings.iter().enumerate() {
        let boundary = if index == 0 {
            "gml:exterior"
        } else {
            "gml:interior"
        };
        out.open(boundary, &[]);
        write_positions(out, "gml:LinearRing", &[], ring);
        out.close(boundary);
    }
    out.close("gml:Polygon");
}

/// Writes an element that has one `gml:pos` for each position.
fn write_positions(
    out: &mut XmlWriter,
    name: &str,
    attributes: XmlAttributes<'_>,
    positions: &[Coordinates],
) {
    out.open(name, attributes);
    for position in positions {
        let coordinates: Vec<_> = position
            .iter()
            .map(|coordinate| Text(&Value::Double(*coordinate)).to_string())
            .collect();
        out.text_element("gml:pos", &[], &coordinates.join(" "));
    }
    out.close(name);
}

/// A spatial value as it is written in a request.
pub(super) struct GmlValue {
    /// The shape, with its coordinates in the order in which they are written.
    pub(super) shape: SpatialShape,
    /// The reference system, if the GML names one.
    pub(super) srid: Option<u32>,
}

/// Reads a spatial value. This function and its helpers return `None` for invalid GML.
pub(super) fn read(element: &XmlElement) -> Option<GmlValue> {
    let srs_name = element
        .attribute_in(XmlNamespace::Gml, "srsName")
        .or(element.attribute("srsName"));
    let srid = match srs_name {
        Some(srs_name) => Some(srs_name.rsplit(['/', ':', '#']).next()?.parse().ok()?),
        None => None,
    };
    let shape = read_shape(element, DEFAULT_DIMENSION)?;
    Some(GmlValue { shape, srid })
}

fn read_shape(element: &XmlElement, parent_dimension: usize) -> Option<SpatialShape> {
    let dimension = dimension_of(element, parent_dimension)?;
    Some(match element.name.as_str() {
        "Point" => SpatialShape::Point(read_point(element, dimension)?),
        "LineString" => SpatialShape::LineString(read_positions(element, dimension)?),
        "Polygon" => SpatialShape::Polygon(read_rings(element, dimension)?),
        "MultiPoint" => SpatialShape::MultiPoint(read_members(element, dimension, read_point)?),
        "MultiCurve" => {
            SpatialShape::MultiLineString(read_members(element, dimension, read_positions)?)
        }
        "MultiSurface" => SpatialShape::MultiPolygon(read_members(element, dimension, read_rings)?),
        "MultiGeometry" => SpatialShape::Collection(read_members(element, dimension, read_shape)?),
        _ => return None,
    })
}

/// Reads the members of a shape. They are the element's grandchildren, because GML wraps them in
/// elements such as `pointMembers` or `exterior`.
fn read_members<T>(
    element: &XmlElement,
    dimension: usize,
    read_member: impl Fn(&XmlElement, usize) -> Option<T>,
) -> Option<Vec<T>> {
    let mut members = Vec::new();
    for wrapper in gml_children(element)? {
        for member in gml_children(wrapper)? {
            members.push(read_member(member, dimension)?);
        }
    }
    Some(members)
}

fn read_point(element: &XmlElement, parent_dimension: usize) -> Option<Coordinates> {
    let positions = read_positions(element, parent_dimension)?;
    let [position] = <[Coordinates; 1]>::try_from(positions).ok()?;
    Some(position)
}

/// Reads the rings of a polygon, of which the first and no other must be the exterior.
fn read_rings(polygon: &XmlElement, parent_dimension: usize) -> Option<Vec<Vec<Coordinates>>> {
    let dimension = dimension_of(polygon, parent_dimension)?;
    for (index, boundary) in polygon.children.iter().enumerate() {
        if (index == 0) != (boundary.name == "exterior") {
            return None;
        }
    }
    read_members(polygon, dimension, read_positions)
}

/// Reads the positions in an element's `pos` and `posList` children.
fn read_positions(element: &XmlElement, parent_dimension: usize) -> Option<Vec<Coordinates>> {
    let dimension = dimension_of(element, parent_dimension)?;
    let mut positions = Vec::new();
    for child in gml_children(element)? {
        let coordinates: Vec<f64> = child
            .text
            .split_ascii_whitespace()
            .map(|text| text.parse().ok().filter(|number: &f64| number.is_finite()))
            .collect::<Option<_>>()?;
        match child.name.as_str() {
            "pos" => positions.push(coordinates),
            "posList" => {
                let dimension = dimension_of(child, dimension)?;
                if !coordinates.len().is_multiple_of(dimension) {
                    return None;
                }
                positions.extend(coordinates.chunks(dimension).map(<[f64]>::to_vec));
            }
            _ => return None,
        }
    }
    Some(positions)
}

/// The number of coordinates in a position, which must be at least two. An element without
/// `srsDimension` inherits the dimension of its parent.
fn dimension_of(element: &XmlElement, parent_dimension: usize) -> Option<usize> {
    let attribute = element
        .attribute("srsDimension")
        .or(element.attribute_in(XmlNamespace::Gml, "srsDimension"));
    let dimension = match attribute {
        Some(text) => text.trim().parse().ok()?,
        None => parent_dimension,
    };
    (dimension > 1).then_some(dimension)
}

/// The children of an element, or `None` if the element contains anything but GML elements.
fn gml_children(element: &XmlElement) -> Option<&[XmlElement]> {
    let is_gml = |child: &XmlElement| child.namespace == XmlNamespace::Gml;
    let has_only_gml = !element.has_text() && element.children.iter().all(is_gml);
    has_only_gml.then_some(&element.children)
}
