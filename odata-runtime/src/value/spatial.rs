//! Geography and geometry values, and their well-known text as the OData ABNF defines it.

use std::fmt::{self, Display};

use super::text::{Text, number_length};
use super::{Primitive, Value};

/// A geography or geometry value. With the `geo` feature, it converts to and from the types of
/// `geo-types` through their [`PropertyType`](crate::PropertyType) implementations.
#[derive(Clone, Debug, PartialEq)]
pub struct Spatial {
    pub(crate) earth: Earth,
    /// `None` where the property's facet decides.
    pub(crate) srid: Option<u32>,
    pub(crate) figure: Figure,
}

/// Geography is on a round earth, geometry on a flat one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Earth {
    Round,
    Flat,
}

impl Earth {
    /// CSDL 3.4.5.
    pub(crate) fn default_srid(self) -> u32 {
        match self {
            Self::Round => 4326,
            Self::Flat => 0,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Form {
    Any,
    Point,
    LineString,
    Polygon,
    MultiPoint,
    MultiLineString,
    MultiPolygon,
    Collection,
}

impl Form {
    pub(crate) fn admits(self, other: Self) -> bool {
        self == Self::Any || self == other
    }

    /// The name in both well-known text and GeoJSON.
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

/// Longitude and latitude, or x and y; then, optionally, a height and a measure.
pub(crate) type Position = Vec<f64>;

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Figure {
    Point(Position),
    LineString(Vec<Position>),
    Polygon(Vec<Vec<Position>>),
    MultiPoint(Vec<Position>),
    MultiLineString(Vec<Vec<Position>>),
    MultiPolygon(Vec<Vec<Vec<Position>>>),
    Collection(Vec<Figure>),
}

impl Figure {
    pub(crate) fn form(&self) -> Form {
        match self {
            Self::Point(_) => Form::Point,
            Self::LineString(_) => Form::LineString,
            Self::Polygon(_) => Form::Polygon,
            Self::MultiPoint(_) => Form::MultiPoint,
            Self::MultiLineString(_) => Form::MultiLineString,
            Self::MultiPolygon(_) => Form::MultiPolygon,
            Self::Collection(_) => Form::Collection,
        }
    }

    /// The figure with the first two coordinates of each position exchanged.
    pub(crate) fn mirrored(&self) -> Self {
        let position = |position: &Position| match position.as_slice() {
            [first, second, rest @ ..] => [&[*second, *first], rest].concat(),
            short => short.to_vec(),
        };
        let line = |line: &Vec<Position>| line.iter().map(position).collect();
        let lines = |lines: &Vec<Vec<Position>>| lines.iter().map(line).collect();
        match self {
            Self::Point(data) => Self::Point(position(data)),
            Self::LineString(data) => Self::LineString(line(data)),
            Self::Polygon(data) => Self::Polygon(lines(data)),
            Self::MultiPoint(data) => Self::MultiPoint(line(data)),
            Self::MultiLineString(data) => Self::MultiLineString(lines(data)),
            Self::MultiPolygon(data) => Self::MultiPolygon(data.iter().map(lines).collect()),
            Self::Collection(figures) => {
                Self::Collection(figures.iter().map(Self::mirrored).collect())
            }
        }
    }

    /// Whether positions have two to four finite coordinates, lines have two ends or none, rings
    /// are closed, and collections nest no deeper than the text that a database keeps can be read back.
    pub(crate) fn is_sound(&self) -> bool {
        let position = |position: &Position| {
            (2..=4).contains(&position.len()) && position.iter().all(|value| value.is_finite())
        };
        let line = |line: &Vec<Position>| line.len() != 1 && line.iter().all(position);
        let polygon = |rings: &Vec<Vec<Position>>| {
            rings
                .iter()
                .all(|ring| ring.first() == ring.last() && ring.iter().all(position))
        };
        match self {
            Self::Point(point) => position(point),
            Self::LineString(points) => line(points),
            Self::Polygon(rings) => polygon(rings),
            Self::MultiPoint(points) => points.iter().all(position),
            Self::MultiLineString(lines) => lines.iter().all(line),
            Self::MultiPolygon(polygons) => polygons.iter().all(polygon),
            Self::Collection(figures) => {
                self.depth() <= Reader::DEEPEST_COLLECTION && figures.iter().all(Self::is_sound)
            }
        }
    }

    fn depth(&self) -> usize {
        if let Self::Collection(figures) = self {
            1 + figures.iter().map(Self::depth).max().unwrap_or(0)
        } else {
            0
        }
    }
}

impl Spatial {
    pub(crate) fn primitive(&self) -> Primitive {
        Primitive::Spatial(self.earth, self.figure.form())
    }

    pub(super) fn parse(earth: Earth, text: &str) -> Option<Self> {
        let mut reader = Reader(text);
        let mut srid = None;
        if reader.eat("SRID=") {
            let (digits, rest) = reader.0.split_once(';')?;
            (srid, reader.0) = (Some(digits.parse().ok()?), rest);
        }
        let figure = reader
            .figure(0)
            .filter(|figure| reader.0.is_empty() && figure.is_sound())?;
        Some(Self {
            earth,
            srid,
            figure,
        })
    }
}

struct Reader<'a>(&'a str);

impl Reader<'_> {
    const DEEPEST_COLLECTION: usize = 16;

    fn eat(&mut self, word: &str) -> bool {
        let found = self
            .0
            .trim_start()
            .split_at_checked(word.len())
            .filter(|(start, _)| start.eq_ignore_ascii_case(word));
        found.map(|(_, rest)| self.0 = rest).is_some()
    }

    fn list<T>(&mut self, mut item: impl FnMut(&mut Self) -> Option<T>) -> Option<Vec<T>> {
        self.eat("(").then_some(())?;
        let mut items = Vec::new();
        while !self.eat(")") {
            (items.is_empty() || self.eat(",")).then_some(())?;
            items.push(item(self)?);
        }
        Some(items)
    }

    fn position(&mut self) -> Option<Position> {
        let (position, rest) = self.0.split_at_checked(self.0.find([',', ')'])?)?;
        self.0 = rest;
        position
            .split_whitespace()
            .map(|number| {
                number
                    .parse()
                    .ok()
                    .filter(|_| number_length(number) == number.len())
            })
            .collect()
    }

    fn point(&mut self) -> Option<Position> {
        let [position] = <[Position; 1]>::try_from(self.list(Self::position)?).ok()?;
        Some(position)
    }

    fn line(&mut self) -> Option<Vec<Position>> {
        self.list(Self::position)
    }

    fn lines(&mut self) -> Option<Vec<Vec<Position>>> {
        self.list(Self::line)
    }

    fn figure(&mut self, depth: usize) -> Option<Figure> {
        if self.eat("Point") {
            self.point().map(Figure::Point)
        } else if self.eat("LineString") {
            self.line().map(Figure::LineString)
        } else if self.eat("Polygon") {
            self.lines().map(Figure::Polygon)
        } else if self.eat("MultiPoint") {
            self.list(Self::point).map(Figure::MultiPoint)
        } else if self.eat("MultiLineString") {
            self.lines().map(Figure::MultiLineString)
        } else if self.eat("MultiPolygon") {
            self.list(Self::lines).map(Figure::MultiPolygon)
        } else if depth < Self::DEEPEST_COLLECTION
            && (self.eat("GeometryCollection") || self.eat("Collection"))
        {
            self.list(|reader| reader.figure(depth + 1))
                .map(Figure::Collection)
        } else {
            None
        }
    }
}

impl Display for Spatial {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "SRID={};{}",
            self.srid.unwrap_or(self.earth.default_srid()),
            well_known_text(&self.figure)
        )
    }
}

fn well_known_text(figure: &Figure) -> String {
    fn list<T>(items: &[T], item: impl Fn(&T) -> String) -> String {
        format!("({})", items.iter().map(item).collect::<Vec<_>>().join(","))
    }
    let position = |position: &Position| {
        position
            .iter()
            .map(|value| Text(&Value::Double(*value)).to_string())
            .collect::<Vec<_>>()
            .join(" ")
    };
    let point = |point: &Position| format!("({})", position(point));
    let line = |line: &Vec<Position>| list(line, position);
    let lines = |lines: &Vec<Vec<Position>>| list(lines, line);
    let data = match figure {
        Figure::Point(position) => point(position),
        Figure::LineString(positions) => line(positions),
        Figure::Polygon(rings) | Figure::MultiLineString(rings) => lines(rings),
        Figure::MultiPoint(points) => list(points, point),
        Figure::MultiPolygon(polygons) => list(polygons, lines),
        Figure::Collection(figures) => list(figures, well_known_text),
    };
    format!("{}{data}", figure.form().name())
}
