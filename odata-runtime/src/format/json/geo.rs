//! Converts geography and geometry values to and from GeoJSON (JSON Format 7.1).

use std::sync::Arc;

use crate::support::json::Json;
use crate::value::spatial::{Coordinates, ShapeKind, SpatialFamily, SpatialShape};
use crate::value::text::Text;
use crate::value::{Spatial, Value, ValueError};

/// Reads a GeoJSON object as a value of the spatial type that `family` and `kind` describe.
pub(super) fn read(
    json: &Json,
    family: SpatialFamily,
    kind: ShapeKind,
) -> Result<Value<'static>, ValueError> {
    let shape = read_shape(json).filter(|shape| shape.is_valid() && kind.accepts(shape.kind()));
    let Some(shape) = shape else {
        return Err(ValueError::new(format!(
            "expected a GeoJSON {}, with its type and coordinates",
            kind.name()
        )));
    };
    let unnamed_crs = || ValueError::new("the crs must have a name such as EPSG:4326");
    let srid = match json.get("crs") {
        None | Some(Json::Null) => None,
        Some(crs) => Some(read_srid(crs).ok_or_else(unnamed_crs)?),
    };
    Ok(Value::Spatial(Arc::new(Spatial {
        family,
        srid,
        shape,
    })))
}

/// Reads the SRID from a coordinate reference system with a name such as `EPSG:4326`.
fn read_srid(crs: &Json) -> Option<u32> {
    let name = crs.get("properties")?.get("name")?.as_str()?;
    name.rsplit(':').next()?.parse().ok()
}

/// Reads the type and the coordinates of a GeoJSON object. Returns `None` if either is malformed.
fn read_shape(json: &Json) -> Option<SpatialShape> {
    let read_number = |json: &Json| match json {
        Json::Number(digits) => digits.parse().ok(),
        _ => None,
    };
    let read_position = |json: &Json| read_array(json, read_number);
    let read_line = |json: &Json| read_array(json, read_position);
    let read_lines = |json: &Json| read_array(json, read_line);
    let coordinates = json.get("coordinates");
    let shape = match json.get("type")?.as_str()? {
        "GeometryCollection" => {
            SpatialShape::Collection(read_array(json.get("geometries")?, read_shape)?)
        }
        "Point" => SpatialShape::Point(read_position(coordinates?)?),
        "LineString" => SpatialShape::LineString(read_line(coordinates?)?),
        "Polygon" => SpatialShape::Polygon(read_lines(coordinates?)?),
        "MultiPoint" => SpatialShape::MultiPoint(read_line(coordinates?)?),
        "MultiLineString" => SpatialShape::MultiLineString(read_lines(coordinates?)?),
        "MultiPolygon" => SpatialShape::MultiPolygon(read_array(coordinates?, read_lines)?),
        _ => return None,
    };
    Some(shape)
}

/// Reads every item of an array. Returns `None` if `json` is no array or an item cannot be read.
fn read_array<T>(json: &Json, read_item: impl Fn(&Json) -> Option<T>) -> Option<Vec<T>> {
    match json {
        Json::Array(items) => items.iter().map(read_item).collect(),
        _ => None,
    }
}

/// Converts a value to GeoJSON that names the coordinate reference system only if it differs from
/// the one that the value's type implies.
pub(super) fn to_json(spatial: &Spatial, declared_srid: Option<u32>) -> Json {
    let implied_srid = declared_srid.unwrap_or(spatial.family.default_srid());
    let srid = spatial.srid.filter(|srid| *srid != implied_srid);
    shape_to_json(&spatial.shape, srid)
}

/// Converts a value to GeoJSON that always names the coordinate reference system.
pub(super) fn to_json_with_crs(spatial: &Spatial, declared_srid: Option<u32>) -> Json {
    let implied_srid = declared_srid.unwrap_or(spatial.family.default_srid());
    let srid = spatial.srid.unwrap_or(implied_srid);
    shape_to_json(&spatial.shape, Some(srid))
}

/// Converts a shape to a GeoJSON object, which has the member `crs` if `srid` is given.
fn shape_to_json(shape: &SpatialShape, srid: Option<u32>) -> Json {
    let number_json = |number: &f64| {
        if number.is_finite() {
            Json::Number(Text(&Value::Double(*number)).to_string())
        } else {
            Json::Null
        }
    };
    let position_json = |position: &Coordinates| to_array(position, number_json);
    let line_json = |line: &Vec<Coordinates>| to_array(line, position_json);
    let lines_json = |lines: &Vec<Vec<Coordinates>>| to_array(lines, line_json);
    let content = match shape {
        SpatialShape::Point(position) => position_json(position),
        SpatialShape::LineString(line) | SpatialShape::MultiPoint(line) => line_json(line),
        SpatialShape::Polygon(lines) | SpatialShape::MultiLineString(lines) => lines_json(lines),
        SpatialShape::MultiPolygon(polygons) => to_array(polygons, lines_json),
        SpatialShape::Collection(shapes) => to_array(shapes, |shape| shape_to_json(shape, None)),
    };
    let content_name = if shape.kind() == ShapeKind::Collection {
        "geometries"
    } else {
        "coordinates"
    };
    let members = [
        ("type", Json::string(shape.kind().name())),
        (content_name, content),
    ];
    let crs = srid.map(|srid| ("crs", crs_to_json(srid)));
    Json::object(members.into_iter().chain(crs))
}

fn crs_to_json(srid: u32) -> Json {
    let properties = Json::object([("name", Json::String(format!("EPSG:{srid}")))]);
    Json::object([("type", Json::string("name")), ("properties", properties)])
}

fn to_array<T>(items: &[T], item_json: impl Fn(&T) -> Json) -> Json {
    Json::Array(items.iter().map(item_json).collect())
}
