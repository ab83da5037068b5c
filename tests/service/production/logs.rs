//! What is logged. A subscriber is for a whole process, so each test has its own.

use std::sync::atomic::{AtomicU64, Ordering};

use tracing::field::Field;
use tracing::span::{Attributes, Id, Record};
use tracing::{Event, Metadata, Subscriber};

use super::*;
use crate::database::Scratch;

/// Prints a line for each span, event and field that is recorded later.
struct Printer(AtomicU64);

fn print(name: &str, record: impl FnOnce(&mut dyn tracing::field::Visit)) {
    let mut line = name.to_owned();
    record(&mut |field: &Field, value: &dyn std::fmt::Debug| {
        line += &format!(" {field}={value:?}")
    });
    eprintln!("{line}");
}

impl Subscriber for Printer {
    fn enabled(&self, _: &Metadata<'_>) -> bool {
        true
    }

    fn new_span(&self, span: &Attributes<'_>) -> Id {
        print(span.metadata().name(), |visitor| span.record(visitor));
        Id::from_u64(self.0.fetch_add(1, Ordering::Relaxed))
    }

    fn record(&self, _: &Id, values: &Record<'_>) {
        print("later", |visitor| values.record(visitor));
    }

    fn event(&self, event: &Event<'_>) {
        print(event.metadata().level().as_str(), |visitor| {
            event.record(visitor)
        });
    }

    fn record_follows_from(&self, _: &Id, _: &Id) {}

    fn enter(&self, _: &Id) {}

    fn exit(&self, _: &Id) {}
}

/// What a process that does this writes to standard error. In that process it is `None`.
fn log_of(subscribes: bool, work: impl FnOnce()) -> Option<String> {
    match std::env::var(CHILD) {
        Ok(subscribes) => {
            if subscribes == "true" {
                tracing::subscriber::set_global_default(Printer(1.into())).unwrap();
            }
            work();
            None
        }
        Err(_) => {
            let output = again(&subscribes.to_string()).output().unwrap();
            let log = String::from_utf8(output.stderr).unwrap();
            assert!(output.status.success(), "{log}");
            Some(log)
        }
    }
}

#[test]
fn spans_have_names_and_no_values_or_credentials() {
    let Some(log) = log_of(true, || {
        let scratch = Scratch::sqlite();
        let builder = yard(&Gate::default()).store(scratch.database().create_missing());
        let s = Client::as_built(builder.sign_in("Bearer", async |credentials| {
            Ok(credentials.bearer().map(str::to_owned))
        }));
        for (request, status) in [
            (Request::post("Tags").json(json!({"Text": "secret"})), 201),
            (Request::post("Tags").json(json!({"Text": "secret"})), 409),
            (Request::get("Tags('secret')?token=secret"), 200),
            (Request::get("Nodes?$filter=Name eq 'secret'"), 200),
            (Request::get("secret"), 404),
            (Request::new("secret", "Tags"), 405),
        ] {
            s.send(request.header("Authorization", "Bearer secret"))
                .is(status);
        }
        assert_eq!(
            mounted(&s.service, "GET Tags", &[("Cookie", "secret")], "").status,
            401
        );
    }) else {
        return;
    };
    assert_eq!(log.matches("odata.request").count(), 7, "{log}");
    for expected in [
        r#"odata.request method="POST""#,
        "status=409",
        "status=401",
        "odata.store call=",
        r#"table="tags""#,
    ] {
        assert!(log.contains(expected), "{expected} is not in {log}");
    }
    assert!(!log.contains("secret"), "{log}");
}

fn a_failure_is_logged_under_the_id_that_the_client_gets(subscribes: bool) {
    let Some(log) = log_of(subscribes, || {
        let s = plain();
        for cause in ["the disk\nERROR forged", "a panic"] {
            let error = s
                .post("Fail", json!({"Cause": cause}))
                .refused(500, "log id");
            assert!(
                !error.to_string().contains("disk") && !error.to_string().contains("panic"),
                "{error}"
            );
            eprintln!(
                "told {}",
                error["message"]
                    .as_str()
                    .unwrap()
                    .rsplit(' ')
                    .next()
                    .unwrap()
                    .trim_end_matches(')')
            );
        }
    }) else {
        return;
    };
    let ids: Vec<_> = log
        .lines()
        .filter_map(|line| line.strip_prefix("told "))
        .collect();
    assert_eq!(ids.len(), 2);
    for (id, cause) in ids.into_iter().zip([r"the disk\nERROR forged", "a panic"]) {
        assert!(
            log.lines()
                .any(|line| line.contains(id) && line.contains(cause)),
            "{log}"
        );
    }
}

#[test]
fn a_failure_goes_to_the_subscriber() {
    a_failure_is_logged_under_the_id_that_the_client_gets(true);
}

#[test]
fn a_failure_goes_to_standard_error_without_a_subscriber() {
    a_failure_is_logged_under_the_id_that_the_client_gets(false);
}

#[test]
fn a_sign_in_without_rules_is_a_warning_at_the_start() {
    let Some(log) = log_of(true, || {
        let signed_in = || yard(&Gate::default()).sign_in("Bearer", async |_| Ok(Some("anyone")));
        Client::new(signed_in().rules([odata_runtime::Rule::anyone().everything()]));
        Client::new(yard(&Gate::default()));
        eprintln!("without rules:");
        Client::new(signed_in());
    }) else {
        return;
    };
    let (before, after) = log.split_once("without rules:").unwrap();
    assert!(!before.contains("WARN"), "{log}");
    assert!(
        after
            .lines()
            .any(|line| line.starts_with("WARN") && line.contains("no rules")),
        "{log}"
    );
}
