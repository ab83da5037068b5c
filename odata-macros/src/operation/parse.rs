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

use super::OperationKind;
use crate::annotation::take_value_annotations;
use crate::arguments::{Arguments, Named, attributes_named};
use crate::element::Element;
use crate::facets::{Facets, LiteralText};
use crate::names::{Case, check_distinct, take_name, take_namespace};
use crate::report::Report;

/// The `impl` block of a method, with the options that `#[operations]` gives to all its methods.
pub(super) struct ImplBlock {
    pub(super) self_type: Type,
    /// The trait that the block implements, if any.
    pub(super) trait_path: Option<Path>,
    pub(super) namespace: Option<LitStr>,
    pub(super) case: Case,
}

/// The `self` of a method, which is the binding parameter of its operation.
pub(super) struct Receiver {
    pub(super) ty: Type,
    pub(super) mode: ReceiverMode,
}

/// Whether a method takes `&self`, `&mut self` or `self`.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum ReceiverMode {
    Shared,
    Exclusive,
    Owned,
}

/// An argument of the Rust function, other than `self`. Its type decides whether it is an OData
/// parameter or something that the service supplies, such as `&Context`.
pub(super) struct FunctionArgument {
    pub(super) element: Element,
    /// The name of the parameter, or `None` for a pattern that has no name.
    pub(super) name: Option<LitStr>,
    pub(super) ty: Type,
    pub(super) facets: Facets,
    pub(super) default: Option<Named<LiteralText>>,
    /// The token of the flag `stored`, if the parameter must be a stored entity.
    pub(super) stored: Option<Ident>,
}

/// An action, a function or a hook.
pub(super) struct Operation {
    pub(super) kind: OperationKind,
    pub(super) ident: Ident,
    pub(super) element: Element,
    /// The path by which the function is called.
    pub(super) callee: TokenStream,
    pub(super) is_async: bool,
    pub(super) receiver: Option<Receiver>,
    pub(super) arguments: Vec<FunctionArgument>,
    pub(super) return_type: Option<Type>,
    /// The facets of the result.
    pub(super) facets: Facets,
    /// For a hook, the variants of the runtime's `Event` on which it runs.
    pub(super) events: Vec<Ident>,
    pub(super) options: OperationOptions,
}

/// The options that become the fields of the same names in the runtime's `OperationDescriptor`.
#[derive(Default)]
pub(super) struct OperationOptions {
    /// A string literal with the name of the operation.
    pub(super) name: TokenStream,
    pub(super) namespace: Option<LitStr>,
    pub(super) binding: Option<LitStr>,
    pub(super) set: Option<LitStr>,
    pub(super) entity_set_path: Option<LitStr>,
    pub(super) composable: Option<LitBool>,
    pub(super) listed: bool,
    /// A closure that tests whether the operation is available for a value.
    pub(super) available: Option<TokenStream>,
}

/// The flags of `#[hook]`, each with its variant of the runtime's `Event`.
const EVENTS: [(&str, &str); 6] = [
    ("before_create", "BeforeCreate"),
    ("before_update", "BeforeUpdate"),
    ("before_delete", "BeforeDelete"),
    ("after_create", "AfterCreate"),
    ("after_update", "AfterUpdate"),
    ("after_delete", "AfterDelete"),
];

/// The visitor behind [`standalone_type`].
struct TypeRewriter<'a> {
    self_type: Option<&'a Type>,
    /// The last `impl Trait` that has been found, which cannot be named outside the function.
    impl_trait: Option<Type>,
}

impl VisitMut for TypeRewriter<'_> {
    fn visit_type_mut(&mut self, ty: &mut Type) {
        match (&*ty, self.self_type) {
            (Type::Path(path), Some(self_type))
                if path.qself.is_none() && path.path.is_ident("Self") =>
            {
                *ty = self_type.clone()
            }
            (Type::ImplTrait(_), _) => self.impl_trait = Some(ty.clone()),
            _ => visit_mut::visit_type_mut(self, ty),
        }
    }

    fn visit_lifetime_mut(&mut self, lifetime: &mut Lifetime) {
        if lifetime.ident != "static" {
            *lifetime = Lifetime::new("'_", lifetime.span());
        }
    }
}

/// Makes a type usable outside its function: `Self` is replaced by the type that it stands for, and
/// lifetimes are left to inference.
fn standalone_type(ty: &Type, owner: Option<&ImplBlock>, report: &mut Report) -> Type {
    let mut ty = ty.clone();
    let mut rewriter = TypeRewriter {
        self_type: owner.map(|owner| &owner.self_type),
        impl_trait: None,
    };
    rewriter.visit_type_mut(&mut ty);
    if let Some(impl_trait) = rewriter.impl_trait {
        report.add(
            impl_trait,
            "an operation's types are published, so write a concrete type in place of `impl Trait`",
        );
    }
    ty
}

fn parse_function_argument(
    typed: &PatType,
    owner: Option<&ImplBlock>,
    case: Case,
    report: &mut Report,
) -> FunctionArgument {
    let ty = standalone_type(&typed.ty, owner, report);
    for condition in attributes_named(&typed.attrs, "cfg") {
        report.add(
            condition,
            "an argument cannot be conditional; put `#[cfg]` on the whole operation",
        );
    }
    let mut arguments = Arguments::from_attributes(&typed.attrs, report);
    let name = match &*typed.pat {
        Pat::Ident(pattern) => Some(case.take_model_name(&pattern.ident, &mut arguments)),
        _ => take_name(&mut arguments, "rename"),
    };
    let mut element = Element::take(typed.pat.span(), &[], &mut arguments);
    element
        .annotations
        .extend(take_value_annotations(&mut arguments));
    let facets = Facets::take(&mut arguments);
    let default = arguments.named_value("default", "literal");
    let stored = arguments.flag("stored");
    arguments.finish("a parameter");
    FunctionArgument {
        element,
        name,
        ty,
        facets,
        default,
        stored,
    }
}

fn parse_receiver(
    signature: &Signature,
    owner: &ImplBlock,
    report: &mut Report,
) -> Option<Receiver> {
    let receiver = signature.receiver()?;
    let mode = match &receiver.kind {
        ReceiverKind::Reference(_, _, None) => ReceiverMode::Shared,
        ReceiverKind::Reference(_, _, Some(_)) => ReceiverMode::Exclusive,
        ReceiverKind::Value => ReceiverMode::Owned,
        _ => {
            let message = "an operation takes `&self`, `&mut self` or `self`";
            report.add(receiver, message);
            ReceiverMode::Owned
        }
    };
    Some(Receiver {
        ty: owner.self_type.clone(),
        mode,
    })
}

fn callee_path(ident: &Ident, owner: Option<&ImplBlock>) -> TokenStream {
    let Some(owner) = owner else {
        return quote!(#ident);
    };
    let self_type = &owner.self_type;
    match &owner.trait_path {
        Some(trait_path) => quote!(<#self_type as #trait_path>::#ident),
        None => quote!(<#self_type>::#ident),
    }
}

impl Operation {
    /// Parses a function whose attribute has the arguments `tokens`. `owner` is `None` for a free
    /// function. Returns `None` if the operation has any error.
    pub(super) fn parse(
        kind: OperationKind,
        tokens: TokenStream,
        attributes: &[Attribute],
        signature: &Signature,
        owner: Option<&ImplBlock>,
        outer_report: &mut Report,
    ) -> Option<Self> {
        let mut report = Report::default();
        let ident = &signature.ident;
        let receiver = owner.and_then(|owner| parse_receiver(signature, owner, &mut report));
        let return_type = match &signature.output {
            ReturnType::Type(_, ty) => Some(standalone_type(ty, owner, &mut report)),
            ReturnType::Default => None,
        };
        let mut operation = Self {
            kind,
            ident: ident.clone(),
            element: Element::new(ident.span()),
            callee: callee_path(ident, owner),
            is_async: signature.asyncness.is_some(),
            receiver,
            arguments: Vec::new(),
            return_type,
            facets: Facets::default(),
            events: Vec::new(),
            options: OperationOptions::default(),
        };
        let mut arguments = Arguments::parse([tokens], &mut report);
        let mut case = owner.map(|owner| owner.case).unwrap_or_default();
        if kind == OperationKind::Hook {
            operation.take_hook_options(arguments);
        } else {
            let name = case.take_model_name(ident, &mut arguments);
            operation.options.name = name.into_token_stream();
            // On an operation, `rename_all` applies only to the names of its parameters.
            if arguments.contains("rename_all") {
                case = Case::take(&mut arguments);
            }
            operation.take_options(arguments, attributes, owner);
        }
        for input in &signature.inputs {
            if let FnArg::Typed(typed) = input {
                let argument = parse_function_argument(typed, owner, case, &mut report);
                operation.arguments.push(argument);
            }
        }
        if report.is_empty() {
            operation.check(signature, &mut report);
        }
        let is_valid = report.is_empty();
        outer_report.append(report);
        is_valid.then_some(operation)
    }

    /// Whether the method takes `&mut self`.
    pub(super) fn mutates_receiver(&self) -> bool {
        self.receiver
            .as_ref()
            .is_some_and(|receiver| receiver.mode == ReceiverMode::Exclusive)
    }

    fn take_hook_options(&mut self, mut arguments: Arguments<'_>) {
        for (name, variant) in EVENTS {
            if let Some(flag) = arguments.flag(name) {
                self.events.push(Ident::new(variant, flag.span()));
            }
        }
        self.options.name = self.ident.unraw().to_string().into_token_stream();
        arguments.finish("a hook");
    }

    /// Takes the options of an action or a function, apart from those for names.
    fn take_options(
        &mut self,
        mut arguments: Arguments<'_>,
        attributes: &[Attribute],
        owner: Option<&ImplBlock>,
    ) {
        let is_function = self.kind == OperationKind::Function;
        self.options.namespace = match owner.and_then(|owner| owner.namespace.as_ref()) {
            Some(inherited) if !arguments.contains("namespace") => Some(inherited.clone()),
            _ => take_namespace(&mut arguments),
        };
        self.options.binding = take_name(&mut arguments, "binding");
        self.options.set = take_name(&mut arguments, "set");
        self.options.entity_set_path = arguments.string("entity_set_path");
        if is_function {
            self.options.composable = arguments.value("composable", "false");
            self.options.listed = arguments.flag("listed").is_some();
        }
        self.options.available = self.take_available(&mut arguments);
        self.element = Element::take(self.ident.span(), attributes, &mut arguments);
        self.facets = Facets::take(&mut arguments);
        arguments.finish(if is_function {
            "a function"
        } else {
            "an action"
        });
    }

    /// Takes `available = path`, and emits a closure that calls the method or function at that
    /// path.
    fn take_available(&self, arguments: &mut Arguments<'_>) -> Option<TokenStream> {
        let Named { name, value: path } = arguments.named_value::<Path>("available", "method")?;
        let Some(Receiver { ty, .. }) = &self.receiver else {
            let message = "`available` asks an entity, so it is for a method that takes `self`";
            arguments.report.add(name, message);
            return None;
        };
        let first = path.segments.first()?;
        let last = path.segments.last()?;
        let is_method = path.segments.len() == 1 || first.ident == "Self";
        let test = if is_method {
            quote!(<#ty>::#last)
        } else {
            path.to_token_stream()
        };
        Some(quote!(|value| __odata::is_available::<#ty>(value, #test)))
    }

    fn check(&self, signature: &Signature, report: &mut Report) {
        let mut generics = signature.generics.params.iter();
        if let Some(parameter) =
            generics.find(|parameter| !matches!(parameter, GenericParam::Lifetime(_)))
        {
            let message = "an operation cannot be generic, because its types are published";
            report.add(parameter, message);
        }
        let names = self
            .arguments
            .iter()
            .filter_map(|argument| argument.name.as_ref());
        check_distinct(names, "parameter", report);
        match self.kind {
            OperationKind::Action => {}
            OperationKind::Function => self.check_function(signature, report),
            OperationKind::Hook => self.check_hook(signature, report),
        }
    }

    fn check_function(&self, signature: &Signature, report: &mut Report) {
        if self.mutates_receiver() {
            let message = "a function only reads; take `&self`, or make it an #[action]";
            report.add(signature.receiver(), message);
        } else if self.return_type.is_none() {
            let message =
                "a function must return a value; one that returns nothing is an #[action]";
            report.add(&self.ident, message);
        }
    }

    fn check_hook(&self, signature: &Signature, report: &mut Report) {
        let may_mutate = self
            .events
            .iter()
            .all(|event| event == "BeforeCreate" || event == "BeforeUpdate");
        if self.receiver.is_none() {
            report.add(&self.ident, "a hook takes `&self` or `&mut self`");
        } else if self.events.is_empty() {
            let message = "say when the hook runs, as in #[hook(before_create, before_update)]";
            report.add(&self.ident, message);
        } else if self.mutates_receiver() && !may_mutate {
            report.add(
                signature.receiver(),
                "only `before_create` and `before_update` can change the entity; take `&self`",
            );
        }
    }
}
