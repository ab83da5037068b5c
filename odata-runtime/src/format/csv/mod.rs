//! Writes the result of a query as CSV (RFC 4180), in a form that spreadsheets open safely.

mod columns;

use columns::{CellLayout, ColumnPlanner, PropertyColumns, PropertySource};

use super::json::fragment::JsonFragments;
use super::{LinkBuilder, MetadataLevel, Style};
use crate::engine::{ResultNode, ResultSet};
use crate::error::Result;
use crate::model::{Model, ValueKind};
use crate::plan::{ExprType, Projection, ReadPlan};
use crate::support::limits::Limits;
use crate::value::{Record, Value};

pub(crate) const CONTENT_TYPE: &str = "text/csv;charset=utf-8;header=present";

/// Without a byte-order mark, Excel reads a file in the code page of the system.
const BYTE_ORDER_MARK: &str = "\u{feff}";

/// The characters with which a spreadsheet takes a cell for a formula, also in their wide forms.
const FORMULA_STARTS: [char; 8] = ['=', '+', '-', '@', '＝', '＋', '－', '＠'];

/// Writes the lines of one CSV file.
pub(crate) struct CsvWriter<'a> {
    links: LinkBuilder<'a>,
    limits: &'a Limits,
    /// The style of the JSON in cells that have more than one value.
    style: Style,
    projection: &'a Projection,
    layout: CellLayout,
}

/// A value, with what is expanded or selected inside it.
#[derive(Clone, Copy)]
struct ShownValue<'a> {
    value: &'a Value<'a>,
    projection: Option<&'a Projection>,
    children: &'a [ResultSet],
}

/// The state of writing some lines.
struct Lines<'a> {
    model: &'a Model,
    out: &'a mut Vec<u8>,
    json: JsonFragments<'a>,
}

impl<'a> CsvWriter<'a> {
    /// Fails if the result of the plan is not a table.
    pub(crate) fn new(
        links: LinkBuilder<'a>,
        limits: &'a Limits,
        plan: &'a ReadPlan,
    ) -> Result<Self> {
        Ok(Self {
            links,
            limits,
            style: Style {
                metadata: MetadataLevel::None,
                ..Style::default()
            },
            projection: &plan.projection,
            layout: ColumnPlanner::layout(links.model, links.mask, plan)?,
        })
    }

    /// The start of the file, up to the end of the line with the headers.
    pub(crate) fn header(&self) -> Vec<u8> {
        let mut headers = Vec::new();
        self.layout.add_headers("", &mut headers);
        let mut out = Vec::from(BYTE_ORDER_MARK);
        let start = out.len();
        for header in &headers {
            write_text(&mut out, header);
            out.push(b',');
        }
        end_line(&mut out, start);
        out
    }

    /// Appends one line for each node.
    pub(crate) fn write_lines(&self, nodes: &[ResultNode], out: &mut Vec<u8>) {
        let mut lines = Lines {
            model: self.links.model,
            out,
            json: JsonFragments::new(self.links, &self.style, self.limits),
        };
        for node in nodes {
            let start = lines.out.len();
            lines.write_cells(&self.layout, ShownValue::of_node(node, self.projection));
            end_line(lines.out, start);
        }
    }
}

impl<'a> ShownValue<'a> {
    fn plain(value: &'a Value<'a>) -> Self {
        Self {
            value,
            projection: None,
            children: &[],
        }
    }

    fn of_node(node: &'a ResultNode, projection: &'a Projection) -> Self {
        Self {
            value: &node.value,
            projection: Some(projection),
            children: &node.children,
        }
    }
}

impl Lines<'_> {
    /// Writes the cells of a value, each followed by a comma.
    fn write_cells(&mut self, layout: &CellLayout, shown: ShownValue<'_>) {
        match layout {
            CellLayout::Single(ty) => self.write_cell(shown.value, ty),
            CellLayout::Properties(properties) => self.write_properties(properties, shown),
            CellLayout::DynamicProperties(shown_elsewhere) => {
                let dynamic = self.dynamic_properties(shown.value, shown_elsewhere);
                self.write_cell(&dynamic, &ExprType::Untyped);
            }
        }
    }

    fn write_properties(&mut self, properties: &[PropertyColumns], owner: ShownValue<'_>) {
        let instance = owner.value.instance();
        let ty = instance.and_then(|instance| self.model.type_of(instance));
        for PropertyColumns {
            name,
            source,
            layout,
        } in properties
        {
            let value = match (source, instance) {
                (_, None) => Value::Null,
                (PropertySource::Fields(fields), Some(instance)) => {
                    match fields.iter().find(|(owner, _)| Some(*owner) == ty) {
                        Some((_, field)) => instance.get(*field),
                        None => instance.undeclared_property(name).unwrap_or_default(),
                    }
                }
                (PropertySource::Nested(position), _) => {
                    self.write_nested(layout, owner, *position);
                    continue;
                }
                (PropertySource::Count(position), _) => {
                    let count = owner.children.get(*position).and_then(|child| child.count);
                    count.map_or(Value::Null, |count| Value::Integer(count as i64))
                }
                (PropertySource::Owner, _) => owner.value.borrowed(),
            };
            self.write_cells(layout, ShownValue::plain(&value));
        }
    }

    /// Writes the cells of a property that is expanded or has nested options.
    fn write_nested(&mut self, layout: &CellLayout, owner: ShownValue<'_>, position: usize) {
        let child = owner
            .projection
            .and_then(|owner| owner.nested.get(position));
        let nodes = owner.children.get(position).map(|result| &*result.nodes);
        match (child, nodes) {
            (Some(child), Some(nodes)) if child.collection => {
                write_text(self.out, self.json.of_nodes(nodes, &child.projection));
                self.out.push(b',');
            }
            (Some(child), Some([node, ..])) => {
                self.write_cells(layout, ShownValue::of_node(node, &child.projection));
            }
            _ => self.write_cells(layout, ShownValue::plain(&Value::Null)),
        }
    }

    /// The dynamic properties of a value as one object, or null if it has none.
    fn dynamic_properties(&self, owner: &Value<'_>, left_out: &[String]) -> Value<'static> {
        let properties = owner.instance().map(|owner| owner.undeclared_properties());
        let properties: Vec<_> = properties
            .into_iter()
            .flatten()
            .filter(|(name, _)| !name.contains('@') && !left_out.iter().any(|other| other == name))
            .map(|(name, value)| (name.into(), value.into_owned()))
            .collect();
        if properties.is_empty() {
            Value::Null
        } else {
            Record::object(properties)
        }
    }

    /// Writes one cell and a comma. A primitive value has the text that it has in JSON.
    fn write_cell(&mut self, value: &Value<'_>, ty: &ExprType) {
        match value {
            Value::Null => {}
            Value::String(text) => write_text(self.out, text),
            Value::Integer(number) if let ValueKind::Enum(id) = ty.kind() => {
                write_text(self.out, &self.model[id].format_value(*number));
            }
            Value::Integer(number) => {
                self.out
                    .extend(itoa::Buffer::new().format(*number).as_bytes());
            }
            Value::Collection(_) | Value::Structured(_) | Value::Spatial(_) => {
                write_text(self.out, self.json.of_value(value, ty));
            }
            _ => {
                let json = self.json.of_scalar(value);
                match json
                    .strip_prefix('"')
                    .and_then(|rest| rest.strip_suffix('"'))
                {
                    Some(text) => write_text(self.out, text),
                    None => self.out.extend(json.as_bytes()),
                }
            }
        }
        self.out.push(b',');
    }
}

/// Writes a cell of text. An apostrophe keeps a spreadsheet from taking it for a formula, and
/// quotation marks tell the empty text from null.
fn write_text(out: &mut Vec<u8>, text: &str) {
    let starts_like_formula =
        text.starts_with(['\t', '\r']) || text.trim_start().starts_with(FORMULA_STARTS);
    // In some countries, a spreadsheet ends a cell at a semicolon.
    let is_special = |byte: &u8| matches!(byte, b',' | b';' | b'"' | b'\t' | b'\r' | b'\n');
    if !starts_like_formula && !text.is_empty() && !text.as_bytes().iter().any(is_special) {
        return out.extend(text.as_bytes());
    }
    out.push(b'"');
    if starts_like_formula {
        out.push(b'\'');
    }
    for (position, part) in text.split('"').enumerate() {
        if position > 0 {
            out.extend(b"\"\"");
        }
        out.extend(part.as_bytes());
    }
    out.push(b'"');
}

/// Replaces the last comma of the line that begins at `start` with the end of a line. A line is
/// never empty, because readers skip such lines.
fn end_line(out: &mut Vec<u8>, start: usize) {
    out.truncate(out.len().saturating_sub(1).max(start));
    if out.len() == start {
        out.extend(b"\"\"");
    }
    out.extend(b"\r\n");
}
