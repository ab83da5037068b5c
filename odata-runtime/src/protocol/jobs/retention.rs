//! Decides which results of asynchronous requests are forgotten when there are too many.

use std::collections::BTreeMap;

use uuid::Uuid;

use crate::backend::JobSummary;

/// The ids of the results to forget, so that the others stay within a number and a total size.
///
/// The caller who has the most results loses the oldest of them first, and a caller who has no more
/// than an equal share loses none. One caller therefore cannot push out the results of the others.
/// The newest result always stays.
pub(super) fn excess(
    mut results: Vec<JobSummary>,
    max_count: usize,
    max_bytes: usize,
) -> Vec<Uuid> {
    results.sort_by_key(|result| result.until_ms);
    let mut forgotten = trim(&mut results, max_count, |_| 1);
    forgotten.extend(trim(&mut results, max_bytes, |result| result.size));
    forgotten
}

/// Removes results until their total weight is within a limit, or no caller is above a fair share.
/// The results must be sorted from oldest to newest. Returns the ids of the removed ones.
fn trim(
    results: &mut Vec<JobSummary>,
    limit: usize,
    weight: impl Fn(&JobSummary) -> usize,
) -> Vec<Uuid> {
    let mut weights_by_owner = BTreeMap::<Uuid, usize>::new();
    for result in results.iter() {
        *weights_by_owner.entry(result.owner).or_default() += weight(result);
    }
    let fair_share = limit / weights_by_owner.len().max(1);
    let mut total: usize = weights_by_owner.values().sum();
    let mut removed = Vec::new();
    while total > limit {
        let weight_of_owner =
            |result: &JobSummary| weights_by_owner.get(&result.owner).copied().unwrap_or(0);
        let all_but_newest = results.iter().enumerate().rev().skip(1);
        // Of equal candidates `max_by_key` gives the last, which here is the oldest.
        let evicted = all_but_newest
            .filter(|(_, result)| weight_of_owner(result) > fair_share)
            .max_by_key(|(_, result)| weight_of_owner(result));
        let Some((position, _)) = evicted else { break };
        let result = results.remove(position);
        total -= weight(&result);
        weights_by_owner
            .entry(result.owner)
            .and_modify(|owner_weight| *owner_weight -= weight(&result));
        removed.push(result.id);
    }
    removed
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The positions of the forgotten results. Each result is an owner and a size, oldest first.
    fn forgotten(results: &[(u128, usize)], max_count: usize, max_bytes: usize) -> Vec<u128> {
        let summaries = results
            .iter()
            .zip(0..)
            .map(|((owner, size), position)| JobSummary {
                id: Uuid::from_u128(position),
                owner: Uuid::from_u128(*owner),
                until_ms: position as i64,
                size: *size,
            });
        excess(summaries.collect(), max_count, max_bytes)
            .iter()
            .map(Uuid::as_u128)
            .collect()
    }

    #[test]
    fn the_caller_with_the_most_loses_its_oldest() {
        assert_eq!(
            forgotten(&[(1, 1), (2, 1), (2, 1), (2, 1), (2, 1)], 3, 100),
            [1, 2]
        );
        assert_eq!(
            forgotten(&[(1, 10), (1, 10), (1, 10), (2, 50), (2, 50)], 100, 100),
            [3]
        );
    }

    #[test]
    fn one_huge_result_pushes_out_nobody_who_is_within_a_fair_share() {
        assert!(forgotten(&[(1, 20), (1, 20), (2, 100)], 100, 100).is_empty());
        assert_eq!(forgotten(&[(1, 20), (2, 100), (1, 20)], 100, 100), [1]);
    }

    #[test]
    fn more_callers_than_places_still_keep_within_the_limit() {
        assert_eq!(forgotten(&[(1, 1), (2, 1), (3, 1)], 2, 100), [0]);
    }
}
