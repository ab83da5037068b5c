//! Mistakes that only the whole model shows.

use odata_runtime::prelude::*;

use crate::support::*;

#[allow(dead_code, reason = "the service never starts")]
#[rustfmt::skip]
mod broken {
    use odata_runtime::prelude::*;

    #[derive(Clone, EntityType)]
    struct Homeless { #[odata(key)] id: i32 }

    #[derive(Clone, EntityType)]
    #[entity_set("Open")]
    #[entity_set("Closed")]
    struct Ticket { #[odata(key)] id: i32 }

    #[derive(Clone, EntityType)]
    #[entity_set("Open")] // problem: Open is also declared at
    struct Door {
        #[odata(key)] id: i32,
        #[odata(references = Homeless)] homeless_id: i32, // problem: Homeless has no entity set
        #[odata(references = Ticket)] ticket_id: i32, // problem: several entity sets (Closed, Open)
        #[odata(references = Ticket, set = "Closd")] old_id: i32, // problem: did you mean 'Closed'
        #[odata(minimum = 2, maximum = 1)] width: i32, // problem: greater than the maximum
        #[odata(pattern = "(")] code: String, // problem: (
        #[odata(max_length = 2, default = "long")] label: String, // problem: the default of Label is not allowed
        #[odata(annotate("UI.Hidden"))] colour: String, // problem: the vocabulary of the term UI.Hidden
        #[odata(computed, annotate("Core.Computed"))] age: i32, // problem: applied twice
        #[odata(annotate("Validation.Minimum" = Date("soon")))] due: NaiveDate, // problem: 'soon' is not an Edm.Date
        #[odata(annotate("Validation.AllowedValues" = [{ Value: Int("x") }]))] size: i32, // problem: 'x' is not
    }

    #[derive(Clone, EntityType)]
    #[entity_set] // problem: which is abstract
    #[odata(abstract)]
    struct Shape { #[odata(key)] id: i32 }

    #[function]
    fn stateful(_state: State<u8>) -> i32 { 0 } // problem: needs the state u8

    #[function]
    fn page(#[odata(minimum = 1, default = 0)] size: i32) -> i32 { size } // problem: the default of Size is not allowed
}

#[test]
fn every_problem_is_reported_at_once_on_its_own_line() {
    let source = include_str!("build_errors.rs").lines().zip(1..);
    let expected: Vec<_> = source
        .filter_map(|(line, number)| {
            Some((number, line.split_once(concat!("// ", "problem: "))?.1))
        })
        .collect();
    let found = problems(service!("S", broken));
    assert_eq!(found.len(), expected.len(), "{found:#?}");
    for (problem, (line, words)) in found.iter().zip(expected) {
        assert!(
            problem.starts_with(&format!("{}:{line}: ", file!())) && problem.contains(words),
            "{line}: {problem}"
        );
    }
}

mod empty {}

#[test]
fn an_empty_model_says_how_to_name_a_crate() {
    let (found, line) = (problems(service!("S", empty)), line!());
    assert_eq!(found.len(), 1);
    assert!(
        found[0].starts_with(&format!("{}:{line}: ", file!())) && found[0].contains("my_domain"),
        "{found:?}"
    );
}

#[test]
fn a_namespace_must_be_usable() {
    for (namespace, words) in [
        ("Edm", "reserved"),
        ("My Shop", "not a namespace"),
        ("Core", "alias of a vocabulary"),
    ] {
        let found = problems(service!(namespace, test_domain));
        assert!(found.len() == 1 && found[0].contains(words), "{found:?}");
    }
}
