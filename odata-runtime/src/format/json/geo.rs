//! Geography and geometry values as GeoJSON (JSON Format 7.1).

use std::sync::Arc;

use crate::support::json::Json;
use crate::value::spatial::{Earth, Figure, Form, Position};
use crate::value::text::Text;
use crate::value::{Spatial, Value, ValueError};

fn each<T>(json: &Json, read: impl Fn(&Json) -> Option<T>) -> Option<Vec<T>> {
    if let Json::Array(items) = json {
        items.iter().map(read).collect()
    } else {
        None
    }
}

fn figure(json: &Json) -> Option<Figure> {
    let position = |json: &Json| {
        each(json, |number| {
            if let Json::Number(digits) = number {
                digits.parse().ok()
            } else {
                None
            }
        })
    };
    let line = |json: &Json| each(json, position);
    let lines = |json: &Json| each(json, line);
    Some(
        match (json.get("type")?.as_str()?, json.get("coordinates")) {
            ("GeometryCollection", _) => Figure::Collection(each(json.get("geometries")?, figure)?),
            ("Point", Some(data)) => Figure::Point(position(data)?),
            ("LineString", Some(data)) => Figure::LineString(line(data)?),
            ("Polygon", Some(data)) => Figure::Polygon(lines(data)?),
            ("MultiPoint", Some(data)) => Figure::MultiPoint(line(data)?),
            ("MultiLineString", Some(data)) => Figure::MultiLineString(lines(data)?),
            ("MultiPolygon", Some(data)) => Figure::MultiPolygon(each(data, lines)?),
            _ => return None,
        },
    )
}

pub(super) fn read(json: &Json, earth: Earth, form: Form) -> Result<Value<'static>, ValueError> {
    let figure = figure(json).filter(|figure| figure.is_sound() && form.admits(figure.form()));
    let figure = figure.ok_or_else(|| {
        ValueError::new(format!(
            "expected a GeoJSON {}, with its type and coordinates",
            form.name()
        ))
    })?;
    let srid = |crs: &Json| {
        crs.get("properties")?
            .get("name")?
            .as_str()?
            .rsplit(':')
            .next()?
            .parse()
            .ok()
    };
    let unnamed = || ValueError::new("the crs must have a name such as EPSG:4326");
    let srid = json
        .get("crs")
        .filter(|crs| **crs != Json::Null)
        .map(|crs| srid(crs).ok_or_else(unnamed))
        .transpose()?;
    Ok(Value::Spatial(Arc::new(Spatial {
        earth,
        srid,
        figure,
    })))
}

fn members(figure: &Figure) -> Vec<(&'static str, Json)> {
    fn array<T>(items: &[T], item: impl Fn(&T) -> Json) -> Json {
        Json::Array(items.iter().map(item).collect())
    }
    let number = |number: &f64| {
        if number.is_finite() {
            Json::Number(Text(&Value::Double(*number)).to_string())
        } else {
            Json::Null
        }
    };
    let position = |position: &Position| array(position, number);
    let line = |line: &Vec<Position>| array(line, position);
    let lines = |lines: &Vec<Vec<Position>>| array(lines, line);
    let data = match figure {
        Figure::Point(data) => position(data),
        Figure::LineString(data) | Figure::MultiPoint(data) => line(data),
        Figure::Polygon(data) | Figure::MultiLineString(data) => lines(data),
        Figure::MultiPolygon(data) => array(data, lines),
        Figure::Collection(figures) => array(figures, |figure| Json::object(members(figure))),
    };
    let name = if figure.form() == Form::Collection {
        "geometries"
    } else {
        "coordinates"
    };
    vec![("type", Json::string(figure.form().name())), (name, data)]
}

/// The reference system is given only where it is not the one that the type has anyway.
pub(super) fn write(spatial: &Spatial, declared: Option<u32>) -> Json {
    in_system(
        spatial,
        spatial
            .srid
            .filter(|srid| *srid != declared.unwrap_or(spatial.earth.default_srid())),
    )
}

pub(super) fn write_with_system(spatial: &Spatial, declared: Option<u32>) -> Json {
    in_system(
        spatial,
        Some(
            spatial
                .srid
                .or(declared)
                .unwrap_or(spatial.earth.default_srid()),
        ),
    )
}

fn in_system(spatial: &Spatial, srid: Option<u32>) -> Json {
    let crs = |srid| {
        Json::object([
            ("type", Json::string("name")),
            (
                "properties",
                Json::object([("name", Json::String(format!("EPSG:{srid}")))]),
            ),
        ])
    };
    Json::object(
        members(&spatial.figure)
            .into_iter()
            .chain(srid.map(|srid| ("crs", crs(srid)))),
    )
}
