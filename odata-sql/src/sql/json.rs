//! Translates look-ups inside JSON.

use odata_runtime::Value;
use odata_runtime::store::{Expr, Function, Type};

use super::function::call_code;
use super::postgres_numbers::unrounded;
use super::{Dialect, StatementBuilder};

impl StatementBuilder<'_> {
    /// The member of some JSON that a path of names leads to, if it is of the type `ty`.
    pub(super) fn json_member(
        &mut self,
        json: &Expr,
        names: &[String],
        ty: Type,
    ) -> Option<String> {
        let json = self.value(json)?;
        match self.dialect {
            Dialect::Postgres => self.postgres_json_member(&json, names, ty),
            Dialect::Sqlite => self.sqlite_json_member(&json, names, ty),
        }
    }

    fn postgres_json_member(&mut self, json: &str, names: &[String], ty: Type) -> Option<String> {
        let mut member = format!("({json})::jsonb");
        for name in names {
            let name = self.bind_as(Value::String(name.clone().into()), Type::String);
            member = format!("({member} -> {name})");
        }
        let (kind, value) = match ty {
            Type::Json => return Some(format!("nullif({member}, 'null')")),
            Type::String => ("string", format!("{member} #>> '{{}}'")),
            Type::Boolean => ("boolean", format!("{member}::boolean")),
            Type::Decimal => ("number", unrounded(&format!("{member}::numeric"), false)),
            _ if ty.is_integer() => ("number", format!("({member} #>> '{{}}')::bigint")),
            _ => return None,
        };
        Some(format!(
            "(CASE jsonb_typeof({member}) WHEN '{kind}' THEN {value} END)"
        ))
    }

    fn sqlite_json_member(&mut self, json: &str, names: &[String], ty: Type) -> Option<String> {
        if names.iter().any(|name| name.contains(['"', '\\'])) {
            return None;
        }
        let steps: String = names.iter().map(|name| format!(".\"{name}\"")).collect();
        let path = self.bind_as(Value::String(format!("${steps}").into()), Type::String);
        let as_json = format!("({json} -> {path})");
        let as_sql = format!("({json} ->> {path})");
        // Adding zero has the service read the number, and give up if it is not of the type.
        let checked = |number: &str, zero: &str| {
            let code = call_code(Function::Add, ty, [ty, ty].into_iter())?;
            Some(format!("odata_apply({code}, {number}, {zero})"))
        };
        let (kinds, value) = match ty {
            Type::Json => return Some(format!("nullif({as_json}, 'null')")),
            Type::String => ("'text'", as_sql),
            Type::Boolean => ("'true', 'false'", as_sql),
            Type::Decimal => ("'integer', 'real'", checked(&as_json, "'0'")?),
            _ if ty.is_integer() => ("'integer', 'real'", checked(&as_sql, "0")?),
            _ => return None,
        };
        Some(format!(
            "(CASE WHEN json_type({json}, {path}) IN ({kinds}) THEN {value} END)"
        ))
    }
}
