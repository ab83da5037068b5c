//! A wrong rule stops the build, and says where it is.

use odata_runtime::Rule;

use super::firm::{Customer, Order, model, signed_in};
use super::*;
use crate::support::problems;

#[test]
fn each_mistake_is_reported_with_its_place() {
    let orders = || Rule::anyone().read(["Orders"]);
    let table = [
        (Rule::anyone(), "says nothing"),
        (Rule::anyone().read(["Ordres"]), "did you mean 'Orders'"),
        (Rule::anyone().call(["Aprove"]), "did you mean 'Approve'"),
        (Rule::anyone().call(["Customer/Approve"]), "no operation"),
        (
            Rule::anyone().hide::<Order>(["Margn"]),
            "did you mean 'Margin'",
        ),
        (Rule::anyone().hide::<Customer>(["Id"]), "cannot be hidden"),
        (
            Rule::when(|_: &String| true).everything(),
            "signing in gives",
        ),
        (orders().rows("Amount eq"), "rows"),
        (orders().rows("Amont eq 1"), "did you mean 'Amount'"),
        (orders().rows("Amount"), "the rows of Orders"),
        (orders().rows("Note eq @me"), "@me has no value"),
        (
            orders()
                .rows("Amount eq @me")
                .bind("me", |user: &User| user.0.clone()),
            "the rows of Orders",
        ),
        (
            orders().bind("me", |user: &User| user.0.clone()),
            "has no .rows",
        ),
        (
            orders().call(["Approve"]).rows("true"),
            "a rule of their own",
        ),
    ];
    each(table, |(rule, words)| {
        let found = problems(signed_in(model()).rules([rule]));
        assert!(
            matches!(&found[..], [only] if only.contains(words) && only.contains("mistakes.rs:")),
            "{found:?}"
        );
    });
}

#[test]
fn code_that_takes_a_caller_needs_a_sign_in() {
    assert!(
        problems(model())
            .iter()
            .any(|problem| problem.contains("sign_in"))
    );
}

#[test]
fn an_empty_list_of_rules_allows_nothing() {
    let s = Client::new(signed_in(model()).rules([]));
    admin(&s).get("Orders").is(403);
    admin(&s).get("WhoAmI()").is(403);
}
