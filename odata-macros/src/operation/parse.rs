//! Reads an operation from a signature and its attribute, and checks what the syntax shows.

use proc_macro2::TokenStream;
use quote::{ToTokens, quote};
use syn::ext::IdentExt;
use syn::spanned::Spanned;
use syn::visit_mut::{self, VisitMut};
use syn::{
    Attribute, FnArg, GenericParam, Ident, Lifetime, LitBool, LitStr, Pat, PatType, Path,
    ReceiverKind, ReturnType, Signature, Type,
};

use super::Kind;
use crate::annotation::take_for_value;
use crate::arguments::Arguments;
use crate::element::Element;
use crate::facets::{Constant, Facets};
use crate::names::{Case, check_distinct, optional, take_name, take_namespace};
use crate::report::Report;

/// The `impl` block of a method.
pub(super) struct Owner {
    pub(super) ty: Type,
    pub(super) of_trait: Option<Path>,
    pub(super) namespace: Option<LitStr>,
    pub(super) case: Case,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Receiver {
    Shared,
    Exclusive,
    Owned,
}

pub(super) struct Argument {
    pub(super) element: Element,
    /// `None` for a pattern that has no name.
    pub(super) name: Option<LitStr>,
    pub(super) ty: Type,
    pub(super) facets: Facets,
    pub(super) default: Option<(Ident, Constant)>,
    /// The word `stored`, if the parameter must be a stored entity.
    pub(super) stored: Option<Ident>,
}

pub(super) struct Operation {
    pub(super) kind: Kind,
    pub(super) ident: Ident,
    pub(super) element: Element,
    /// The path by which the function is called.
    pub(super) callee: TokenStream,
    pub(super) is_async: bool,
    pub(super) receiver: Option<(Type, Receiver)>,
    pub(super) arguments: Vec<Argument>,
    pub(super) returns: Option<Type>,
    pub(super) facets: Facets,
    pub(super) events: Vec<Ident>,
    /// The remaining fields of the runtime's `OperationDescriptor`.
    pub(super) settings: TokenStream,
}

const EVENTS: [(&str, &str); 6] = [
    ("before_create", "BeforeCreate"),
    ("before_update", "BeforeUpdate"),
    ("before_delete", "BeforeDelete"),
    ("after_create", "AfterCreate"),
    ("after_update", "AfterUpdate"),
    ("after_delete", "AfterDelete"),
];

/// Makes a type usable outside its function: `Self` becomes the type, and lifetimes are left to inference.
struct Detach<'a> {
    owner: Option<&'a Type>,
    opaque: Option<Type>,
}

impl VisitMut for Detach<'_> {
    fn visit_type_mut(&mut self, ty: &mut Type) {
        match (&*ty, self.owner) {
            (Type::Path(path), Some(owner))
                if path.qself.is_none() && path.path.is_ident("Self") =>
            {
                *ty = owner.clone()
            }
            (Type::ImplTrait(_), _) => self.opaque = Some(ty.clone()),
            _ => visit_mut::visit_type_mut(self, ty),
        }
    }

    fn visit_lifetime_mut(&mut self, lifetime: &mut Lifetime) {
        if lifetime.ident != "static" {
            *lifetime = Lifetime::new("'_", lifetime.span());
        }
    }
}

fn detached(ty: &Type, owner: Option<&Owner>, report: &mut Report) -> Type {
    let (mut ty, mut visitor) = (
        ty.clone(),
        Detach {
            owner: owner.map(|owner| &owner.ty),
            opaque: None,
        },
    );
    visitor.visit_type_mut(&mut ty);
    if let Some(opaque) = visitor.opaque {
        report.add(
            opaque,
            "an operation's types are published, so write a concrete type in place of `impl Trait`",
        );
    }
    ty
}

fn argument(typed: &PatType, owner: Option<&Owner>, case: Case, report: &mut Report) -> Argument {
    let ty = detached(&typed.ty, owner, report);
    for condition in typed
        .attrs
        .iter()
        .filter(|attribute| attribute.path().is_ident("cfg"))
    {
        report.add(
            condition,
            "an argument cannot be conditional; put `#[cfg]` on the whole operation",
        );
    }
    let mut arguments = Arguments::in_attributes(&typed.attrs, report);
    let name = match &*typed.pat {
        Pat::Ident(pattern) => Some(case.name(&pattern.ident, &mut arguments)),
        _ => take_name(&mut arguments, "rename"),
    };
    let mut element = Element::take(typed.pat.span(), &[], &mut arguments);
    element.annotations.extend(take_for_value(&mut arguments));
    let (facets, default) = (
        Facets::take(&mut arguments),
        arguments.entry("default", "literal"),
    );
    let stored = arguments.flag("stored");
    arguments.finish("a parameter");
    Argument {
        element,
        name,
        ty,
        facets,
        default,
        stored,
    }
}

impl Operation {
    /// `None` if anything about it has been reported.
    pub(super) fn parse(
        kind: Kind,
        tokens: TokenStream,
        attributes: &[Attribute],
        signature: &Signature,
        owner: Option<&Owner>,
        outer: &mut Report,
    ) -> Option<Self> {
        let mut report = Report::default();
        let ident = &signature.ident;
        let callee = match owner {
            Some(Owner {
                ty,
                of_trait: Some(of_trait),
                ..
            }) => quote!(<#ty as #of_trait>::#ident),
            Some(Owner { ty, .. }) => quote!(<#ty>::#ident),
            None => quote!(#ident),
        };
        let receiver = signature.receiver().zip(owner).map(|(receiver, owner)| {
            let form = match &receiver.kind {
                ReceiverKind::Reference(_, _, None) => Receiver::Shared,
                ReceiverKind::Reference(_, _, Some(_)) => Receiver::Exclusive,
                ReceiverKind::Value => Receiver::Owned,
                _ => {
                    report.add(
                        receiver,
                        "an operation takes `&self`, `&mut self` or `self`",
                    );
                    Receiver::Owned
                }
            };
            (owner.ty.clone(), form)
        });
        let returns = if let ReturnType::Type(_, ty) = &signature.output {
            Some(detached(ty, owner, &mut report))
        } else {
            None
        };
        let mut operation = Self {
            kind,
            ident: ident.clone(),
            element: Element::bare(ident.span()),
            callee,
            is_async: signature.asyncness.is_some(),
            receiver,
            arguments: Vec::new(),
            returns,
            facets: Facets::default(),
            events: Vec::new(),
            settings: TokenStream::new(),
        };
        let case = operation.take_settings(Arguments::of([tokens], &mut report), attributes, owner);
        let typed = signature.inputs.iter().filter_map(|input| {
            if let FnArg::Typed(typed) = input {
                Some(typed)
            } else {
                None
            }
        });
        operation.arguments = typed
            .map(|typed| argument(typed, owner, case, &mut report))
            .collect();
        if report.is_clean() {
            operation.check(signature, &mut report);
        }
        let sound = report.is_clean();
        outer.absorb(report);
        sound.then_some(operation)
    }

    /// Returns the case of the parameters' names.
    fn take_settings(
        &mut self,
        mut arguments: Arguments<'_>,
        attributes: &[Attribute],
        owner: Option<&Owner>,
    ) -> Case {
        let none = optional(None::<Ident>);
        let mut case = owner.map(|owner| owner.case).unwrap_or_default();
        if self.kind == Kind::Hook {
            self.events = EVENTS
                .into_iter()
                .filter_map(|(name, event)| Some(Ident::new(event, arguments.flag(name)?.span())))
                .collect();
            let name = self.ident.unraw().to_string();
            self.settings = quote!(name: #name, namespace: #none, binding: #none, set: #none, entity_set_path: #none, composable: #none, listed: false, available: #none);
            arguments.finish("a hook");
            return case;
        }
        let given = |arguments: &Arguments<'_>, name: &str| {
            arguments.names().iter().any(|given| given == name)
        };
        let name = case.name(&self.ident, &mut arguments);
        if given(&arguments, "rename_all") {
            case = Case::take(&mut arguments);
        }
        let namespace = match owner
            .and_then(|owner| owner.namespace.as_ref())
            .filter(|_| !given(&arguments, "namespace"))
        {
            Some(shared) => optional(Some(shared)),
            None => optional(take_namespace(&mut arguments)),
        };
        let [binding, set] =
            ["binding", "set"].map(|attribute| optional(take_name(&mut arguments, attribute)));
        let path = optional(arguments.text("entity_set_path"));
        let (composable, listed) = match self.kind {
            Kind::Function => (
                optional(arguments.value::<LitBool>("composable", "false")),
                arguments.flag("listed").is_some(),
            ),
            _ => (none, false),
        };
        let available =
            arguments
                .entry::<Path>("available", "method")
                .and_then(|(attribute, test)| {
                    let Some((ty, _)) = &self.receiver else {
                        arguments.report.add(
                            attribute,
                            "`available` asks an entity, so it is for a method that takes `self`",
                        );
                        return None;
                    };
                    let last = test.segments.last()?;
                    let is_method = test.segments.len() == 1
                        || test
                            .segments
                            .first()
                            .is_some_and(|first| first.ident == "Self");
                    let test = if is_method {
                        quote!(<#ty>::#last)
                    } else {
                        test.to_token_stream()
                    };
                    Some(quote!(|value| __odata::is_available::<#ty>(value, #test)))
                });
        let available = optional(available);
        (self.element, self.facets) = (
            Element::take(self.ident.span(), attributes, &mut arguments),
            Facets::take(&mut arguments),
        );
        self.settings = quote!(name: #name, namespace: #namespace, binding: #binding, set: #set, entity_set_path: #path, composable: #composable, listed: #listed, available: #available);
        arguments.finish(if self.kind == Kind::Action {
            "an action"
        } else {
            "a function"
        });
        case
    }

    fn check(&self, signature: &Signature, report: &mut Report) {
        if let Some(parameter) = signature
            .generics
            .params
            .iter()
            .find(|parameter| !matches!(parameter, GenericParam::Lifetime(_)))
        {
            report.add(
                parameter,
                "an operation cannot be generic, because its types are published",
            );
        }
        check_distinct(
            self.arguments
                .iter()
                .filter_map(|argument| argument.name.as_ref()),
            "parameter",
            report,
        );
        let exclusive = signature
            .receiver()
            .filter(|_| matches!(self.receiver, Some((_, Receiver::Exclusive))));
        let amends = self
            .events
            .iter()
            .all(|event| event == "BeforeCreate" || event == "BeforeUpdate");
        match (self.kind, exclusive) {
            (Kind::Function, Some(receiver)) => report.add(
                receiver,
                "a function only reads; take `&self`, or make it an #[action]",
            ),
            (Kind::Function, None) if self.returns.is_none() => report.add(
                &self.ident,
                "a function must return a value; one that returns nothing is an #[action]",
            ),
            (Kind::Hook, _) if self.receiver.is_none() => {
                report.add(&self.ident, "a hook takes `&self` or `&mut self`")
            }
            (Kind::Hook, _) if self.events.is_empty() => {
                report.add(
                    &self.ident,
                    "say when the hook runs, as in #[hook(before_create, before_update)]",
                );
            }
            (Kind::Hook, Some(receiver)) if !amends => report.add(
                receiver,
                "only `before_create` and `before_update` can change the entity; take `&self`",
            ),
            _ => {}
        }
    }
}
