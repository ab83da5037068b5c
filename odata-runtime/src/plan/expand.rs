//! Binds `$expand`, and the options nested in `$select`: the values that are fetched with a query of their own.

use super::member::Member;
use super::projection::Gathered;
use super::query::options_for;
use super::{Binder, ExprType, Listed, PathStep, Projection, QueryPlan};
use crate::error::{Code, Result};
use crate::model::StructId;
use crate::url::{Item, Levels, Options};
use crate::value::Primitive;

/// A property that is shown with options of its own.
#[derive(Clone)]
pub(crate) struct NestedProjection {
    pub(crate) name: String,
    /// The type that the parent must have, unless every parent has the property.
    pub(crate) only: Option<StructId>,
    /// Its number, if it is a declared structural property.
    pub(crate) field: Option<usize>,
    /// The property, and then perhaps a type cast.
    pub(crate) steps: Vec<PathStep>,
    pub(crate) collection: bool,
    pub(crate) form: ExpandForm,
    /// Whether an entity that is its own ancestor becomes a reference, as `$levels=max` demands.
    pub(crate) stops_cycles: bool,
    /// Whether its options use a variable of a level above.
    pub(crate) correlated: bool,
    pub(crate) query: QueryPlan,
    pub(crate) projection: Projection,
    /// The options that a next link repeats.
    pub(crate) options: Vec<(String, String)>,
}

impl NestedProjection {
    /// The navigation property, if it is one.
    pub(crate) fn link(&self) -> Option<&super::BoundNavigation> {
        if let Some(PathStep::Navigate(link)) = self.steps.first() {
            Some(link)
        } else {
            None
        }
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum ExpandForm {
    Content,
    References,
    Count,
}

/// A child before its options are bound.
pub(super) struct Wanted {
    pub(super) name: String,
    only: Option<StructId>,
    field: Option<usize>,
    pub(super) steps: Vec<PathStep>,
    pub(super) ty: ExprType,
    form: ExpandForm,
    pub(super) options: Options,
    /// Whether all of its structural properties are selected.
    pub(super) all: bool,
    /// The item of `$expand` that names it. A structural property has none.
    item: Option<Item>,
    /// Whether it is only there because of `*`.
    implied: bool,
}

impl Wanted {
    fn new(name: &str, only: Option<StructId>, member: Member) -> Self {
        Self {
            name: name.to_owned(),
            only,
            field: member.property.map(|(_, field)| field),
            steps: vec![member.step],
            ty: member.ty,
            form: ExpandForm::Content,
            options: Options::default(),
            all: false,
            item: None,
            implied: false,
        }
    }
}

impl Gathered {
    /// The entry of a structural property, which every item that starts with the property adds to.
    pub(super) fn structural(
        &mut self,
        name: &str,
        only: Option<StructId>,
        member: Member,
    ) -> &mut Wanted {
        let position = self
            .wanted
            .iter()
            .position(|known| known.name == name && known.only == only)
            .unwrap_or_else(|| {
                self.wanted.push(Wanted::new(name, only, member));
                self.wanted.len() - 1
            });
        &mut self.wanted[position]
    }
}

/// How many levels of `$expand` the options ask for at least.
fn depth_of(options: &Options) -> usize {
    let own = |item: &Item| {
        if let Some(Levels::Count(count)) = item.options.levels {
            count.min(1 << 16)
        } else {
            1
        }
    };
    options
        .expand
        .iter()
        .map(|item| own(item) + depth_of(&item.options))
        .max()
        .unwrap_or(0)
}

/// An item as it is written, with other `$levels`.
fn with_levels(item: &Item, levels: Levels) -> (Item, String) {
    let mut item = item.clone();
    item.options.levels = Some(levels);
    item.options.written.retain(|(name, _)| name != "$levels");
    item.options.written.push((
        "$levels".to_owned(),
        if let Levels::Count(count) = levels {
            count.to_string()
        } else {
            "max".to_owned()
        },
    ));
    let options: Vec<_> = item
        .options
        .written
        .iter()
        .map(|(name, value)| format!("{name}={value}"))
        .collect();
    let text = format!("{}({})", item.path.join("/"), options.join(";"));
    (item, text)
}

impl Binder<'_> {
    pub(super) fn expand(
        &mut self,
        projection: &mut Projection,
        gathered: &mut Gathered,
        item: &Item,
    ) -> Result<()> {
        let (model, mask) = (self.model, self.mask);
        let (ty, only, path) = self.after_cast(&projection.ty, &item.path)?;
        let (Some(shape), [name, rest @ ..]) = (ty.structured(), path) else {
            return Ok(());
        };
        self.permit(&ty, "$expand", |switches| switches.no_expand)?;
        if name == "$value"
            && rest.is_empty()
            && shape
                .ty
                .is_some_and(|ty| model.family(ty).any(|ty| model[ty].media().is_some()))
        {
            projection.media = true;
            return Ok(());
        }
        if name == "*" {
            let declared = shape
                .ty
                .into_iter()
                .flat_map(|ty| &model[ty].navigations)
                .filter(|id| !mask.navigations.contains(id))
                .filter(|id| {
                    model.route(**id, shape.set).is_some_and(|route| {
                        route.set().is_none_or(|set| !mask.sets.contains(&set))
                    })
                });
            let attached = shape
                .extras
                .iter()
                .filter(|extra| !extra.shown)
                .map(|extra| &*extra.name);
            for name in declared.map(|id| &*model[*id].name).chain(attached) {
                if let Some(member) = self
                    .member(shape, name)?
                    .filter(|_| gathered.wanted.iter().all(|known| known.name != name))
                {
                    gathered.wanted.push(Wanted {
                        implied: true,
                        ..self.expansion(Wanted::new(name, only, member), rest, item)?
                    });
                }
            }
            return Ok(());
        }
        let member = self
            .member(shape, name)?
            .ok_or_else(|| self.unknown_property(shape, name))?;
        match member.ty.structured().map(|shape| shape.is_entity(model)) {
            Some(true) => {
                let wanted = self.expansion(Wanted::new(name, only, member), rest, item)?;
                gathered
                    .wanted
                    .retain(|known| !(known.implied && known.name == *name));
                let overlaps = |known: &Wanted| {
                    known
                        .only
                        .zip(only)
                        .is_none_or(|(one, other)| model.are_kin(one, other))
                };
                match gathered
                    .wanted
                    .iter_mut()
                    .find(|known| known.name == *name && overlaps(known))
                {
                    Some(known)
                        if known.form == wanted.form
                            && known.only == only
                            && known.steps.len() + wanted.steps.len() == 2
                            && item.options.written.is_empty()
                            && known.options.written.is_empty() => {}
                    Some(_) => {
                        return Err(Code::InvalidQueryOption
                            .error(format!("{name} is expanded more than once")));
                    }
                    None => gathered.wanted.push(wanted),
                }
            }
            Some(false) if !rest.is_empty() => {
                let wanted = gathered.structural(name, only, member);
                wanted.all |= projection.all;
                wanted.options.expand.push(Item {
                    path: rest.to_vec(),
                    ..item.clone()
                });
            }
            _ if member.ty.primitive() == Some(Primitive::Stream)
                && rest.is_empty()
                && item.options.written.is_empty() =>
            {
                gathered.structural(name, only, member);
            }
            _ => {
                return Err(Code::InvalidQueryOption.error(format!(
                    "{name} is not a navigation property, so it cannot be expanded"
                )));
            }
        }
        Ok(())
    }

    /// Reads what follows a navigation property: a type cast, then `$ref` or `$count`.
    fn expansion(&self, mut wanted: Wanted, mut rest: &[String], item: &Item) -> Result<Wanted> {
        if let [first, after @ ..] = rest
            && let Some((id, ty)) = self.cast(&wanted.ty, first)?
        {
            wanted.steps.push(PathStep::Cast(id));
            (wanted.ty, rest) = (ty, after);
        }
        wanted.form = match rest {
            [] => ExpandForm::Content,
            [last] if last == "$ref" => ExpandForm::References,
            [last] if last == "$count" && wanted.ty.is_list() => ExpandForm::Count,
            _ => {
                let (name, rest) = (&wanted.name, rest.join("/"));
                return Err(Code::InvalidQueryOption.error(format!(
                    "{rest} cannot follow {name}; to go deeper, write {name}($expand=…)"
                )));
            }
        };
        Ok(Wanted {
            options: item.options.clone(),
            all: item.options.select.is_empty(),
            item: Some(item.clone()),
            ..wanted
        })
    }

    /// Turns `$levels` into one more item of the child's own `$expand`.
    fn unrolled(&mut self, wanted: &Wanted, depth: usize) -> Result<Options> {
        let mut options = wanted.options.clone();
        options.written.retain(|(name, _)| name != "$levels");
        let (Some(levels), Some(item)) = (options.levels, &wanted.item) else {
            return Ok(options);
        };
        let remaining = match levels {
            Levels::Max if depth + depth_of(&options) < self.limits.expand_depth.value => {
                Levels::Max
            }
            Levels::Count(count @ 2..) => Levels::Count(count - 1),
            _ => return Ok(options),
        };
        let recurs = |ty: StructId| {
            self.model.navigation_named(
                wanted
                    .only
                    .filter(|only| self.model.is_a(*only, ty))
                    .unwrap_or(ty),
                &wanted.name,
            )
        };
        if !wanted.implied
            && wanted
                .ty
                .structured()
                .and_then(|shape| shape.ty)
                .and_then(recurs)
                .is_none()
        {
            return Err(Code::InvalidQueryOption.error(format!(
                "$levels needs a navigation property that leads to its own type, which {} does not",
                wanted.name
            )));
        }
        let (item, text) = with_levels(item, remaining);
        options.expand.push(item);
        match options
            .written
            .iter_mut()
            .find(|(name, _)| name == "$expand")
        {
            Some((_, written)) => *written = format!("{written},{text}"),
            None => options.written.push(("$expand".to_owned(), text)),
        }
        Ok(options)
    }

    pub(super) fn add_child(
        &mut self,
        projection: &mut Projection,
        wanted: &Wanted,
        depth: usize,
    ) -> Result<()> {
        let prefix = wanted
            .only
            .map(|only| format!("{}/", self.model[only].name.qualified))
            .unwrap_or_default();
        let path = format!("{prefix}{}", wanted.name);
        let (options, navigates) = (&wanted.options, wanted.item.is_some());
        let untouched = options.written.is_empty()
            && options.select.is_empty()
            && options.expand.is_empty()
            && wanted.steps.len() == 1;
        if !navigates && wanted.ty.structured().is_some() && untouched {
            projection.listed.push(Listed::plain(path));
            return Ok(());
        }
        let has_url = projection
            .ty
            .structured()
            .is_some_and(|shape| shape.set.is_some())
            && matches!(wanted.steps.first(), Some(PathStep::Navigate(_)));
        let aliases = self.aliases.len();
        self.declare_aliases(options);
        let child =
            self.deeper(|binder| binder.child(wanted, has_url, depth + usize::from(navigates)));
        self.aliases.truncate(aliases);
        let child = child.map_err(|error| error.within(&wanted.name))?;
        let mut nested = child.projection.listed.clone();
        if navigates && child.form == ExpandForm::Content {
            let recursive = options.levels.is_some();
            nested.retain(|item| {
                !(recursive
                    && item.recursive
                    && (wanted.implied || item.path.ends_with(&wanted.name)))
            });
            projection.listed.push(Listed {
                path,
                nested: Some(nested),
                recursive,
            });
        } else if !navigates {
            let selected = projection.names.contains(&wanted.name);
            if selected && (wanted.all || nested.is_empty()) {
                nested.retain(|item| item.nested.is_some());
                projection.listed.push(Listed::plain(&path));
            }
            projection
                .listed
                .extend(nested.into_iter().map(|item| Listed {
                    path: format!("{path}/{}", item.path),
                    ..item
                }));
        }
        projection.children.push(child);
        Ok(())
    }

    fn child(&mut self, wanted: &Wanted, has_url: bool, depth: usize) -> Result<NestedProjection> {
        self.limits
            .expand_depth
            .check(depth, "The depth of $expand")?;
        let mut options = self.unrolled(wanted, depth)?;
        let (allowed, what) = options_for(&wanted.ty);
        let allowed: Vec<_> = allowed
            .iter()
            .copied()
            .chain(wanted.item.is_some().then_some("$filter"))
            .collect();
        options.allow(&allowed, what)?;
        options.count |= wanted.form == ExpandForm::Count;
        let tie = wanted
            .steps
            .first()
            .map(|step| self.tie_after(step))
            .unwrap_or_default();
        let ((mut query, projection), correlated) = self.watching(|binder| {
            let (query, member) = binder.query(wanted.ty.member(), tie, &options)?;
            Ok((
                query,
                binder.project_level(&member, &options, wanted.all, depth)?,
            ))
        })?;
        // A next link cannot say what `$it` was.
        let collection = wanted.ty.is_list() || matches!(wanted.ty, ExprType::Untyped);
        query.page = (collection && has_url && !correlated).then_some(self.page_size);
        if wanted.form == ExpandForm::Count {
            query.top = Some(0);
        }
        let mut repeated = std::mem::take(&mut options.written);
        for alias in self.aliases.iter().rev() {
            if repeated.iter().all(|(name, _)| *name != alias.name) {
                repeated.push((alias.name.clone(), alias.text.clone()));
            }
        }
        repeated.extend(self.custom.iter().cloned());
        Ok(NestedProjection {
            name: wanted.name.clone(),
            only: wanted.only,
            field: wanted.field,
            steps: wanted.steps.clone(),
            collection,
            form: wanted.form,
            stops_cycles: options.levels == Some(Levels::Max),
            correlated,
            query,
            projection,
            options: repeated,
        })
    }
}
