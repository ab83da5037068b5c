//! Geography and geometry values as GML. On a round earth the latitude comes first.

use crate::format::xml::{Attributes, Element, Space, Writer};
use crate::value::spatial::{Earth, Figure, Position};
use crate::value::text::Text;
use crate::value::{Spatial, Value};

pub(super) fn write(out: &mut Writer, spatial: &Spatial, declared: Option<u32>) {
    let srid = spatial
        .srid
        .or(declared)
        .unwrap_or(spatial.earth.default_srid());
    let system = format!("http://www.opengis.net/def/crs/EPSG/0/{srid}");
    let figure = if spatial.earth == Earth::Round {
        &spatial.figure.mirrored()
    } else {
        &spatial.figure
    };
    write_figure(
        out,
        figure,
        &[
            ("xmlns:gml", Some(super::GML)),
            ("gml:srsName", Some(&system)),
        ],
    );
}

fn write_positions(
    out: &mut Writer,
    name: &str,
    attributes: Attributes<'_>,
    positions: &[Position],
) {
    out.open(name, attributes);
    for position in positions {
        let numbers: Vec<_> = position
            .iter()
            .map(|number| Text(&Value::Double(*number)).to_string())
            .collect();
        out.leaf("gml:pos", &[], &numbers.join(" "));
    }
    out.close(name);
}

fn write_figure(out: &mut Writer, figure: &Figure, attributes: Attributes<'_>) {
    let (name, group, members): (_, _, Vec<_>) = match figure {
        Figure::Point(position) => {
            return write_positions(out, "gml:Point", attributes, std::slice::from_ref(position));
        }
        Figure::LineString(positions) => {
            return write_positions(out, "gml:LineString", attributes, positions);
        }
        Figure::Polygon(rings) => {
            out.open("gml:Polygon", attributes);
            for (position, ring) in rings.iter().enumerate() {
                let side = if position == 0 {
                    "gml:exterior"
                } else {
                    "gml:interior"
                };
                out.open(side, &[]);
                write_positions(out, "gml:LinearRing", &[], ring);
                out.close(side);
            }
            return out.close("gml:Polygon");
        }
        Figure::MultiPoint(all) => (
            "gml:MultiPoint",
            "gml:pointMembers",
            all.iter().cloned().map(Figure::Point).collect(),
        ),
        Figure::MultiLineString(all) => (
            "gml:MultiCurve",
            "gml:curveMembers",
            all.iter().cloned().map(Figure::LineString).collect(),
        ),
        Figure::MultiPolygon(all) => (
            "gml:MultiSurface",
            "gml:surfaceMembers",
            all.iter().cloned().map(Figure::Polygon).collect(),
        ),
        Figure::Collection(all) => ("gml:MultiGeometry", "gml:geometryMembers", all.clone()),
    };
    out.open(name, attributes);
    if !members.is_empty() {
        out.open(group, &[]);
        members
            .iter()
            .for_each(|member| write_figure(out, member, &[]));
        out.close(group);
    }
    out.close(name);
}

/// The figure, and its reference system if it names one.
pub(super) fn read(element: &Element) -> Option<(Figure, Option<u32>)> {
    let srid = match element
        .attribute(Space::Gml, "srsName")
        .or(element.attribute(Space::None, "srsName"))
    {
        Some(system) => Some(system.rsplit(['/', ':', '#']).next()?.parse().ok()?),
        None => None,
    };
    Some((read_figure(element, 2)?, srid))
}

/// The number of coordinates in a position, which an element takes from its parent unless it gives its own.
fn dimension(element: &Element, inherited: usize) -> Option<usize> {
    let own = element
        .attribute(Space::None, "srsDimension")
        .or(element.attribute(Space::Gml, "srsDimension"));
    own.map_or(Some(inherited), |own| own.trim().parse().ok())
        .filter(|width| *width > 1)
}

/// The children of an element that holds nothing else.
fn parts(element: &Element) -> Option<&[Element]> {
    let is_plain = element.text.trim_ascii().is_empty()
        && element.children.iter().all(|part| part.space == Space::Gml);
    is_plain.then_some(&element.children)
}

fn read_positions(element: &Element, width: usize) -> Option<Vec<Position>> {
    let (mut positions, width) = (Vec::new(), dimension(element, width)?);
    for child in parts(element)? {
        let number = |text: &str| text.parse().ok().filter(|number: &f64| number.is_finite());
        let numbers: Position = child
            .text
            .split_ascii_whitespace()
            .map(number)
            .collect::<Option<_>>()?;
        match child.name.as_str() {
            "pos" => positions.push(numbers),
            "posList" => {
                let width =
                    dimension(child, width).filter(|width| numbers.len().is_multiple_of(*width))?;
                positions.extend(numbers.chunks(width).map(<[f64]>::to_vec));
            }
            _ => return None,
        }
    }
    Some(positions)
}

fn read_figure(element: &Element, width: usize) -> Option<Figure> {
    fn each<T>(element: &Element, read: impl Fn(&Element) -> Option<T>) -> Option<Vec<T>> {
        let groups = parts(element)?
            .iter()
            .map(parts)
            .collect::<Option<Vec<_>>>()?;
        groups.into_iter().flatten().map(read).collect()
    }
    let width = dimension(element, width)?;
    let line = |element: &Element| read_positions(element, width);
    let point = |element: &Element| {
        <[Position; 1]>::try_from(line(element)?)
            .ok()
            .map(|[only]| only)
    };
    let rings = |element: &Element| {
        let width = dimension(element, width)?;
        let in_order = element
            .children
            .iter()
            .enumerate()
            .all(|(at, side)| (at == 0) == (side.name == "exterior"));
        each(element, |ring| read_positions(ring, width)).filter(|_| in_order)
    };
    Some(match element.name.as_str() {
        "Point" => Figure::Point(point(element)?),
        "LineString" => Figure::LineString(line(element)?),
        "Polygon" => Figure::Polygon(rings(element)?),
        "MultiPoint" => Figure::MultiPoint(each(element, point)?),
        "MultiCurve" => Figure::MultiLineString(each(element, line)?),
        "MultiSurface" => Figure::MultiPolygon(each(element, rings)?),
        "MultiGeometry" => Figure::Collection(each(element, |member| read_figure(member, width))?),
        _ => return None,
    })
}
