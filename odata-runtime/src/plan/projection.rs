//! Binds `$select`: which properties of each instance a response shows.

use super::expand::Wanted;
use super::{Binder, ExprType, NestedProjection, PathStep, StructuredType};
use crate::error::{Code, Result};
use crate::model::{Model, OperationId, StructId};
use crate::url::{Item, Options};

#[derive(Clone)]
pub(crate) struct Projection {
    /// The type of the members that it shows.
    pub(crate) ty: ExprType,
    /// Whether every structural property is shown, dynamic ones included.
    pub(crate) all: bool,
    /// The declared properties that are shown, for each type that an instance can have.
    pub(crate) layouts: Vec<(StructId, Vec<SelectedProperty>)>,
    /// Every name that is selected, navigation properties and annotations included.
    pub(crate) names: Vec<String>,
    pub(crate) operations: Vec<OperationId>,
    /// Whether the stream of a media entity is shown inline.
    pub(crate) media: bool,
    pub(crate) children: Vec<NestedProjection>,
    /// What the context URL says of it.
    pub(crate) listed: Vec<Listed>,
}

#[derive(Clone, Copy)]
pub(crate) struct SelectedProperty {
    pub(crate) field: usize,
    /// The child that stands for the property, if options apply to it.
    pub(crate) child: Option<usize>,
}

/// An item of a context URL's select list.
#[derive(Clone)]
pub(crate) struct Listed {
    pub(crate) path: String,
    /// The list of an expanded property.
    pub(crate) nested: Option<Vec<Listed>>,
    pub(crate) recursive: bool,
}

impl Listed {
    pub(super) fn plain(path: impl Into<String>) -> Self {
        Self {
            path: path.into(),
            nested: None,
            recursive: false,
        }
    }
}

impl Projection {
    pub(crate) fn shows(&self, name: &str) -> bool {
        self.all || self.names.iter().any(|known| known == name)
    }

    pub(crate) fn inlines_streams(&self) -> bool {
        self.media
            || self.ty.primitive() == Some(crate::value::Primitive::Stream)
            || self
                .children
                .iter()
                .any(|child| child.projection.inlines_streams())
    }

    /// Whether what is shown of an entity depends on the entities above it.
    pub(crate) fn is_correlated(&self) -> bool {
        self.children
            .iter()
            .any(|child| child.correlated || child.stops_cycles || child.projection.is_correlated())
    }

    /// With expanded collections whole. Their next links would lead to another state than the one that is tracked.
    pub(crate) fn unpaged(&self) -> Self {
        let mut unpaged = self.clone();
        let mut open = vec![&mut unpaged];
        while let Some(projection) = open.pop() {
            for child in &mut projection.children {
                child.query.page = None;
                open.push(&mut child.projection);
            }
        }
        unpaged
    }

    pub(crate) fn columns(&self, ty: StructId) -> Option<&[SelectedProperty]> {
        self.layouts
            .iter()
            .find(|(known, _)| *known == ty)
            .map(|(_, columns)| columns.as_slice())
    }
}

/// The select list of instances that the request has given their structure (Data Aggregation 3.1.1).
fn attached(shape: &StructuredType, model: &Model) -> Vec<Listed> {
    let mut listed = Vec::new();
    for extra in shape
        .extras
        .iter()
        .filter(|extra| extra.shown && extra.everywhere)
    {
        match extra.ty.structured() {
            Some(inner) if inner.is_entity(model) => listed.push(Listed {
                nested: Some(attached(inner, model)),
                ..Listed::plain(&*extra.name)
            }),
            Some(inner) if !inner.extras.is_empty() => {
                listed.extend(attached(inner, model).into_iter().map(|item| Listed {
                    path: format!("{}/{}", extra.name, item.path),
                    ..item
                }));
            }
            _ => listed.push(Listed::plain(&*extra.name)),
        }
    }
    if !shape.partial && !listed.is_empty() {
        listed.insert(0, Listed::plain("*"));
    }
    listed
}

/// What the items of `$select` and `$expand` ask of one level.
#[derive(Default)]
pub(super) struct Gathered {
    /// Each with the type that an instance must have.
    fields: Vec<(StructId, usize)>,
    pub(super) wanted: Vec<Wanted>,
}

impl Binder<'_> {
    pub(super) fn project(&mut self, member: &ExprType, options: &Options) -> Result<Projection> {
        if !options.unshown.is_empty() {
            self.project_level(
                member,
                &Options {
                    expand: options.unshown.clone(),
                    ..Options::default()
                },
                true,
                0,
            )?;
        }
        self.project_level(member, options, options.select.is_empty(), 0)
    }

    /// `depth` counts the levels of `$expand` above this one.
    pub(super) fn project_level(
        &mut self,
        member: &ExprType,
        options: &Options,
        all: bool,
        depth: usize,
    ) -> Result<Projection> {
        let mut projection = Projection {
            ty: member.clone(),
            all,
            layouts: Vec::new(),
            names: Vec::new(),
            operations: Vec::new(),
            media: false,
            children: Vec::new(),
            listed: Vec::new(),
        };
        let Some(shape) = member.structured() else {
            return Ok(projection);
        };
        if all && options.select.is_empty() {
            projection.listed = attached(shape, self.model);
            if shape.partial && projection.listed.is_empty() && depth == 0 {
                projection
                    .listed
                    .push(Listed::plain("@Org.OData.Core.V1.AnyStructure"));
            }
        }
        let mut gathered = Gathered::default();
        self.with_variable(None, member, |binder| {
            let within = |option: &'static str| {
                move |error: crate::error::ODataError| {
                    if depth == 0 {
                        error.within(option)
                    } else {
                        error
                    }
                }
            };
            options
                .select
                .iter()
                .try_for_each(|item| binder.select(&mut projection, &mut gathered, item))
                .map_err(within("$select"))?;
            options
                .expand
                .iter()
                .try_for_each(|item| binder.expand(&mut projection, &mut gathered, item))
                .map_err(within("$expand"))?;
            gathered
                .wanted
                .iter()
                .try_for_each(|wanted| binder.add_child(&mut projection, wanted, depth))
        })?;
        for ty in shape.ty.into_iter().flat_map(|ty| self.model.family(ty)) {
            let applies =
                |only: Option<StructId>| only.is_none_or(|only| self.model.is_a(ty, only));
            let columns = self.model[ty]
                .visible()
                .filter(|property| self.mask.shows(property))
                .filter_map(|property| {
                    let field = property.field;
                    let child = projection
                        .children
                        .iter()
                        .position(|child| child.field == Some(field) && applies(child.only));
                    let selected = gathered
                        .fields
                        .iter()
                        .any(|(only, known)| *known == field && applies(Some(*only)));
                    (projection.all || selected || child.is_some())
                        .then_some(SelectedProperty { field, child })
                });
            let columns = columns.collect();
            projection.layouts.push((ty, columns));
        }
        Ok(projection)
    }

    /// Splits a leading type cast off a path: the type that the rest applies to, the cast as written, and the rest.
    pub(super) fn after_cast<'p>(
        &mut self,
        ty: &ExprType,
        path: &'p [String],
    ) -> Result<(ExprType, Option<StructId>, &'p [String])> {
        if let ([first, rest @ ..], Some(shape)) = (path, ty.structured())
            && !rest.is_empty()
            && self.member(shape, first)?.is_none()
            && let Some((id, cast)) = self.cast(ty, first)?
        {
            return Ok((cast, Some(id).filter(|id| shape.ty != Some(*id)), rest));
        }
        Ok((ty.clone(), None, path))
    }

    fn select(
        &mut self,
        projection: &mut Projection,
        gathered: &mut Gathered,
        item: &Item,
    ) -> Result<()> {
        let model = self.model;
        let (ty, only, path) = self.after_cast(&projection.ty, &item.path)?;
        let (Some(shape), [name, rest @ ..]) = (ty.structured(), path) else {
            return Ok(());
        };
        let prefixed = |name: &str| {
            only.map_or_else(
                || name.to_owned(),
                |only| format!("{}/{name}", model[only].name.qualified),
            )
        };
        let simple = rest.is_empty() && item.options.written.is_empty();
        let member = self.member(shape, name)?;
        let operations = self.selected_operations(&ty, name, item);
        if name == "*" && simple && only.is_none() {
            projection.all = true;
        } else if member.is_none()
            && simple
            && (!operations.is_empty()
                || name.strip_suffix(".*").is_some_and(|name| {
                    model.namespaces().contains(name) || self.is_container(name)
                }))
        {
            let qualified = operations
                .first()
                .filter(|_| !name.ends_with('*'))
                .map_or(name, |id| &model[*id].name.qualified);
            let overload = item
                .overload
                .as_ref()
                .map(|names| format!("({})", names.join(",")))
                .unwrap_or_default();
            projection
                .listed
                .push(Listed::plain(prefixed(&format!("{qualified}{overload}"))));
            projection.operations.extend(operations);
            return Ok(());
        } else {
            let member = member.map_or_else(|| self.undeclared(shape, name), Ok)?;
            let is_navigation = member
                .ty
                .structured()
                .is_some_and(|shape| shape.is_entity(model));
            projection.names.push(name.clone());
            gathered.fields.extend(member.property);
            if item.overload.is_some()
                || (!simple
                    && (is_navigation || (!rest.is_empty() && member.ty.structured().is_none())))
            {
                let advice = match (is_navigation, self.legacy) {
                    (true, true) => format!(" unless $expand has {name}"),
                    (true, false) => format!("; write $expand={name}($select=…)"),
                    _ => String::new(),
                };
                return Err(Code::InvalidQueryOption
                    .error(format!("Nothing can follow {name} here{advice}")));
            }
            if !is_navigation && (!simple || member.ty.structured().is_some()) {
                let wanted = gathered.structural(name, only, member);
                return self.select_inside(wanted, rest, item);
            }
        }
        let path = prefixed(name);
        if projection.listed.iter().all(|listed| listed.path != path) {
            projection.listed.push(Listed::plain(path));
        }
        Ok(())
    }

    /// Hands the rest of an item to the complex or collection-valued property that it starts with.
    fn select_inside(&mut self, wanted: &mut Wanted, rest: &[String], item: &Item) -> Result<()> {
        let cast = match rest {
            [last]
                if wanted.ty.structured().is_some_and(|shape| {
                    shape
                        .ty
                        .is_none_or(|ty| self.model.member_names(ty).all(|known| known != last))
                }) =>
            {
                self.cast(&wanted.ty, last)?
            }
            _ => None,
        };
        if cast.is_none() && !rest.is_empty() {
            wanted.options.select.push(Item {
                path: rest.to_vec(),
                ..item.clone()
            });
            return Ok(());
        }
        if let Some((id, ty)) = cast {
            wanted.steps.push(PathStep::Cast(id));
            wanted.ty = ty;
        }
        if !item.options.written.is_empty() && !wanted.options.written.is_empty() {
            return Err(Code::InvalidQueryOption
                .error(format!("{} is selected twice with options", wanted.name)));
        }
        wanted.all |= item.options.select.is_empty();
        if !item.options.written.is_empty() {
            let earlier = std::mem::replace(&mut wanted.options, item.options.clone());
            wanted.options.select.extend(earlier.select);
        }
        Ok(())
    }

    fn selected_operations(&self, ty: &ExprType, name: &str, item: &Item) -> Vec<OperationId> {
        let model = self.model;
        let mut found = match (
            name.strip_suffix(".*"),
            ty.structured().and_then(|shape| shape.ty),
        ) {
            (Some(namespace), Some(ty)) => {
                let bound = model.all_operations().filter(|(_, operation)| {
                    model
                        .family(ty)
                        .any(|ty| operation.binds_to(model, ty, false))
                });
                bound
                    .filter(|(_, operation)| {
                        operation.name.namespace == namespace || self.is_container(namespace)
                    })
                    .map(|(id, _)| id)
                    .collect()
            }
            _ => self.overloads(Some(ty), name),
        };
        if let Some(names) = &item.overload {
            found.retain(|id| {
                model[*id].parameters.len() == names.len()
                    && model[*id]
                        .parameters
                        .iter()
                        .all(|known| names.contains(&known.name))
            });
        }
        found
    }
}
