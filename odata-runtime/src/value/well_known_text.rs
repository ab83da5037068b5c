//! Reads and writes spatial values as well-known text, in the form that the OData ABNF defines.

use std::fmt::{self, Display};

use super::Value;
use super::spatial::{Coordinates, MAX_COLLECTION_DEPTH, Spatial, SpatialFamily, SpatialShape};
use super::text::{Text, number_length};

/// Reads a value such as `SRID=4326;Point(13.4 52.5)`, in which the SRID is optional. Returns
/// `None` if the text is malformed or the shape is not valid.
pub(super) fn parse(family: SpatialFamily, text: &str) -> Option<Spatial> {
    let mut parser = WktParser { rest: text };
    let mut srid = None;
    if parser.eat("SRID=") {
        let (digits, rest) = parser.rest.split_once(';')?;
        srid = Some(digits.parse().ok()?);
        parser.rest = rest;
    }
    let shape = parser.shape(0)?;
    if !parser.rest.is_empty() || !shape.is_valid() {
        return None;
    }
    Some(Spatial {
        family,
        srid,
        shape,
    })
}

/// A recursive-descent parser of well-known text. Its methods return `None` for malformed text.
struct WktParser<'a> {
    /// The text that has not been read yet.
    rest: &'a str,
}

impl WktParser<'_> {
    /// Consumes `token`, in any case and after any white space, and returns whether it was there.
    fn eat(&mut self, token: &str) -> bool {
        match self.rest.trim_start().split_at_checked(token.len()) {
            Some((start, rest)) if start.eq_ignore_ascii_case(token) => {
                self.rest = rest;
                true
            }
            _ => false,
        }
    }

    /// Reads a list in parentheses, with commas between its items.
    fn list<T>(&mut self, mut read_item: impl FnMut(&mut Self) -> Option<T>) -> Option<Vec<T>> {
        if !self.eat("(") {
            return None;
        }
        let mut items = Vec::new();
        while !self.eat(")") {
            if !items.is_empty() && !self.eat(",") {
                return None;
            }
            items.push(read_item(self)?);
        }
        Some(items)
    }

    fn position(&mut self) -> Option<Coordinates> {
        let end = self.rest.find([',', ')'])?;
        let (position, rest) = self.rest.split_at_checked(end)?;
        self.rest = rest;
        position.split_whitespace().map(parse_coordinate).collect()
    }

    fn point(&mut self) -> Option<Coordinates> {
        let [position] = <[Coordinates; 1]>::try_from(self.list(Self::position)?).ok()?;
        Some(position)
    }

    fn line(&mut self) -> Option<Vec<Coordinates>> {
        self.list(Self::position)
    }

    fn lines(&mut self) -> Option<Vec<Vec<Coordinates>>> {
        self.list(Self::line)
    }

    /// Reads a shape that is nested in `depth` collections.
    fn shape(&mut self, depth: usize) -> Option<SpatialShape> {
        if self.eat("Point") {
            self.point().map(SpatialShape::Point)
        } else if self.eat("LineString") {
            self.line().map(SpatialShape::LineString)
        } else if self.eat("Polygon") {
            self.lines().map(SpatialShape::Polygon)
        } else if self.eat("MultiPoint") {
            self.list(Self::point).map(SpatialShape::MultiPoint)
        } else if self.eat("MultiLineString") {
            self.lines().map(SpatialShape::MultiLineString)
        } else if self.eat("MultiPolygon") {
            self.list(Self::lines).map(SpatialShape::MultiPolygon)
        } else if depth < MAX_COLLECTION_DEPTH
            && (self.eat("GeometryCollection") || self.eat("Collection"))
        {
            self.list(|parser| parser.shape(depth + 1))
                .map(SpatialShape::Collection)
        } else {
            None
        }
    }
}

/// Reads a number in OData's syntax, which is stricter than Rust's.
fn parse_coordinate(text: &str) -> Option<f64> {
    if number_length(text) != text.len() {
        return None;
    }
    text.parse().ok()
}

impl Display for Spatial {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let srid = self.srid.unwrap_or(self.family.default_srid());
        write!(f, "SRID={srid};{}", format_shape(&self.shape))
    }
}

fn format_shape(shape: &SpatialShape) -> String {
    let format_point = |point: &Coordinates| format!("({})", format_position(point));
    let format_line = |line: &Vec<Coordinates>| format_list(line, |point| format_position(point));
    let format_lines = |lines: &Vec<Vec<Coordinates>>| format_list(lines, format_line);
    let data = match shape {
        SpatialShape::Point(position) => format_point(position),
        SpatialShape::LineString(positions) => format_line(positions),
        SpatialShape::Polygon(lines) | SpatialShape::MultiLineString(lines) => format_lines(lines),
        SpatialShape::MultiPoint(points) => format_list(points, format_point),
        SpatialShape::MultiPolygon(polygons) => format_list(polygons, format_lines),
        SpatialShape::Collection(shapes) => format_list(shapes, format_shape),
    };
    format!("{}{data}", shape.kind().name())
}

fn format_list<T>(items: &[T], format_item: impl Fn(&T) -> String) -> String {
    let items: Vec<_> = items.iter().map(format_item).collect();
    format!("({})", items.join(","))
}

fn format_position(position: &[f64]) -> String {
    let coordinates: Vec<_> = position
        .iter()
        .map(|coordinate| Text(&Value::Double(*coordinate)).to_string())
        .collect();
    coordinates.join(" ")
}
