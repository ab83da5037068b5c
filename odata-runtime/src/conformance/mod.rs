//! Checks a store against the memory store, with requests that are generated from the model.
//!
//! Build one service twice with the same seeds, once in memory and once over the store, and [`compare`] the two.

mod answer;
mod expressions;
mod generator;
mod reads;
mod values;
mod writes;

use std::fmt;

use answer::{Answer, Probe};
use generator::Generator;

use crate::Service;
use crate::model::SetId;

/// How many generated requests two services have answered alike.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Summary {
    /// The requests that read.
    pub reads: usize,
    /// The reads that were not refused.
    pub successful_reads: usize,
    /// The requests that write.
    pub writes: usize,
    /// The writes that were not refused.
    pub successful_writes: usize,
}

/// A request that two services answer differently. It displays the request and both answers.
#[derive(Clone)]
pub struct Mismatch {
    report: String,
}

impl fmt::Display for Mismatch {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.report)
    }
}

// `unwrap` prints this form, and escaped JSON is hard to read.
impl fmt::Debug for Mismatch {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl std::error::Error for Mismatch {}

/// Sends the same generated requests to two services that have the same model and data. **It changes the data of both.**
///
/// Statuses and bodies must be equal: numbers by value, errors by status only, and next links by what they lead to.
/// Every set is compared at the start and after each write. The same seed and data give the same requests.
///
/// # Errors
///
/// With the first request whose answers differ.
pub async fn compare(
    reference: &Service,
    candidate: &Service,
    seed: u64,
    requests: usize,
) -> Result<Summary, Mismatch> {
    let mut run = Run {
        reference,
        candidate,
        seed,
        sent: 0,
        last_write: None,
    };
    let mut generator = Generator::new(&reference.endpoint.engine.model, seed);
    let mut summary = Summary::default();
    run.survey(&mut generator).await?;
    while run.sent < requests {
        let Some(set) = generator.any_set() else {
            break;
        };
        run.sent += 1;
        let Some(write) = generator.one_in(5).then(|| generator.write(set)).flatten() else {
            summary.reads += 1;
            summary.successful_reads +=
                usize::from(run.both(&generator.read(set)).await?.is_success());
            continue;
        };
        summary.writes += 1;
        summary.successful_writes += usize::from(run.both(&write).await?.is_success());
        run.last_write = Some(write);
        run.survey(&mut generator).await?;
    }
    Ok(summary)
}

struct Run<'a> {
    reference: &'a Service,
    candidate: &'a Service,
    seed: u64,
    sent: usize,
    last_write: Option<Probe>,
}

impl Run<'_> {
    async fn both(&self, probe: &Probe) -> Result<Answer, Mismatch> {
        let expected = probe.ask(self.reference).await;
        // A database does not take a number back, so every later key would differ.
        if probe.draws_number && !expected.is_success() {
            return Ok(expected);
        }
        let found = probe.ask(self.candidate).await;
        let Some(difference) = expected.difference(&found) else {
            return Ok(expected);
        };
        let (seed, sent) = (self.seed, self.sent);
        let write = self
            .last_write
            .as_ref()
            .map(|write| format!("\nlast write: {write}"))
            .unwrap_or_default();
        Err(Mismatch {
            report: format!("request {sent} of seed {seed}: {probe}\n{difference}{write}"),
        })
    }

    /// Compares all the data, and lets the generator draw on it.
    async fn survey(&self, generator: &mut Generator<'_>) -> Result<(), Mismatch> {
        let model = generator.model;
        let sets: Vec<SetId> = model.all_sets().map(|(id, _)| id).collect();
        generator.forget();
        for set in sets {
            let answer = self
                .both(&Probe::new("GET", model[set].name.clone()))
                .await?;
            answer
                .entities()
                .for_each(|entity| generator.learn(set, entity));
        }
        Ok(())
    }
}
