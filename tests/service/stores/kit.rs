//! The conformance kit passes a right store and catches a wrong one.

use odata_runtime::conformance::{Mismatch, Summary, compare};
use odata_runtime::{ServiceBuilder, service};

use super::tables::{Fault, Tables};
use crate::models::{staff, trippin};
use crate::support::runtime;

fn check(
    model: fn() -> ServiceBuilder,
    fault: Fault,
    seed: u64,
    requests: usize,
) -> Result<Summary, Mismatch> {
    runtime().block_on(async {
        let (reference, candidate) = (
            model().build().await,
            model().store(Tables::with(fault)).build().await,
        );
        compare(&reference.unwrap(), &candidate.unwrap(), seed, requests).await
    })
}

#[test]
fn a_store_that_accepts_nothing_conforms() {
    for seed in 0..3 {
        let summary = check(staff::builder, Fault::None, seed, 600).unwrap();
        assert_eq!(summary.reads + summary.writes, 600);
        assert!(
            summary.successful_reads * 4 > summary.reads * 3,
            "{summary:?}"
        );
        assert!(
            (summary.writes / 4..summary.writes).contains(&summary.successful_writes),
            "{summary:?}"
        );
    }
}

#[test]
fn a_store_that_loses_updates_is_caught() {
    let report = check(staff::builder, Fault::LosesUpdates, 1, 600)
        .unwrap_err()
        .to_string();
    assert!(
        ["of seed 1", "reference: 200", "candidate: 200"]
            .iter()
            .all(|part| report.contains(part)),
        "{report}"
    );
}

#[test]
fn a_store_that_accepts_filters_and_ignores_them_is_caught_the_same_way_each_time() {
    let report = || {
        check(staff::builder, Fault::IgnoresFilters, 2, 600)
            .unwrap_err()
            .to_string()
    };
    assert_eq!(report(), report());
}

#[test]
fn the_kit_works_for_inheritance_and_containment() {
    let model =
        || trippin::data::seeded(service!(trippin::data::NAMESPACE, crate::models::trippin));
    let summary = check(model, Fault::None, 1, 300).unwrap();
    assert!(summary.successful_reads * 2 > summary.reads, "{summary:?}");
}
