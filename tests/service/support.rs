//! A test reads as a request and its expected response.

use std::path::PathBuf;
use std::time::{Duration, Instant};

use odata_runtime::{Request, Response, Service, ServiceBuilder};
use proptest::test_runner::{Config, RngSeed};
pub use serde_json::{Value as Json, json};
use tokio::runtime::Runtime;

use crate::database::Scratch;

pub const ROOT: &str = "http://localhost/odata/";

pub fn runtime() -> Runtime {
    tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build()
        .unwrap()
}

/// The same cases on every run.
pub fn seeded(cases: u32) -> Config {
    Config {
        cases,
        rng_seed: RngSeed::Fixed(4_01),
        failure_persistence: None,
        ..Config::default()
    }
}

/// Public reference data, which is beside the checkout and not in it.
pub fn reference(path: &str) -> PathBuf {
    let path = PathBuf::from(env!("CARGO_MANIFEST_DIR"))
        .join("../shared/reference")
        .join(path);
    assert!(path.exists(), "{} is missing", path.display());
    path
}

/// The problems of a service that must not build.
pub fn problems(builder: ServiceBuilder) -> Vec<String> {
    runtime()
        .block_on(builder.build())
        .unwrap_err()
        .problems()
        .map(str::to_owned)
        .collect()
}

#[track_caller]
pub fn eventually<T>(mut attempt: impl FnMut() -> Option<T>) -> T {
    let start = Instant::now();
    loop {
        if let Some(done) = attempt() {
            return done;
        }
        assert!(
            start.elapsed() < Duration::from_secs(60),
            "it never happens"
        );
        std::thread::sleep(Duration::from_millis(10));
    }
}

pub struct Client {
    pub service: Service,
    runtime: Runtime,
    _scratch: Option<Scratch>,
}

impl Client {
    /// In memory, or in the kind of database that the environment names.
    pub fn new(builder: ServiceBuilder) -> Self {
        let scratch = Scratch::from_environment();
        let builder = match &scratch {
            Some(scratch) => builder.store(scratch.database().create_missing()),
            None => builder,
        };
        Self {
            _scratch: scratch,
            ..Self::as_built(builder)
        }
    }

    /// In the stores that the builder has. The runtime has a thread, so that connections live
    /// between requests.
    pub fn as_built(builder: ServiceBuilder) -> Self {
        let runtime = tokio::runtime::Builder::new_multi_thread()
            .worker_threads(1)
            .enable_all()
            .build()
            .unwrap();
        Self {
            service: runtime.block_on(builder.build()).unwrap(),
            runtime,
            _scratch: None,
        }
    }

    pub fn send(&self, request: Request) -> Reply {
        let asked = format!("{request:?}").chars().take(600).collect();
        let response = self.runtime.block_on(self.service.handle(request));
        let bytes = response.stream().map_or_else(
            || response.body().to_vec(),
            |stream| self.runtime.block_on(stream.bytes()).unwrap(),
        );
        Reply {
            asked,
            response,
            bytes,
        }
    }

    pub fn get(&self, url: &str) -> Reply {
        self.send(Request::get(url))
    }

    pub fn get_with(&self, url: &str, name: &str, value: &str) -> Reply {
        self.send(Request::get(url).header(name, value))
    }

    pub fn post(&self, url: &str, body: Json) -> Reply {
        self.send(Request::post(url).json(body))
    }

    pub fn patch(&self, url: &str, body: Json) -> Reply {
        self.send(Request::patch(url).json(body))
    }

    pub fn put(&self, url: &str, body: Json) -> Reply {
        self.send(Request::put(url).json(body))
    }

    pub fn delete(&self, url: &str) -> Reply {
        self.send(Request::delete(url))
    }

    /// A body without its context URL.
    #[track_caller]
    pub fn read(&self, url: &str) -> Json {
        let mut json = self.get(url).is(200).json();
        json.as_object_mut().unwrap().remove("@odata.context");
        json
    }

    #[track_caller]
    pub fn value(&self, url: &str) -> Json {
        self.read(url)["value"].take()
    }

    /// One property of every member.
    #[track_caller]
    pub fn column(&self, url: &str, name: &str) -> Json {
        column(&self.value(url), name)
    }

    #[track_caller]
    pub fn ids(&self, url: &str) -> Vec<i64> {
        serde_json::from_value(self.column(url, "Id")).unwrap()
    }

    #[track_caller]
    pub fn count(&self, url: &str) -> usize {
        self.get(&format!("{url}/$count"))
            .is(200)
            .text()
            .parse()
            .unwrap()
    }

    /// The fragment of the context URL.
    #[track_caller]
    pub fn context(&self, url: &str) -> String {
        let context = self.get(url).is(200).json()["@odata.context"].take();
        context
            .as_str()
            .unwrap()
            .strip_prefix(&format!("{ROOT}$metadata#"))
            .unwrap()
            .to_owned()
    }

    /// The members of each page.
    #[track_caller]
    pub fn pages(&self, url: &str, size: usize) -> Vec<Vec<Json>> {
        let (mut pages, mut next) = (Vec::new(), Some(url.to_owned()));
        while let Some(url) = next {
            let page = self
                .get_with(&url, "Prefer", &format!("odata.maxpagesize={size}"))
                .is(200)
                .json();
            pages.push(page["value"].as_array().unwrap().clone());
            next = page["@odata.nextLink"].as_str().map(str::to_owned);
            assert!(pages.len() < 500, "the next links of {url} never end");
        }
        pages
    }
}

pub fn column(rows: &Json, name: &str) -> Json {
    rows.as_array()
        .unwrap()
        .iter()
        .map(|row| row[name].clone())
        .collect()
}

pub struct Reply {
    asked: String,
    pub response: Response,
    pub bytes: Vec<u8>,
}

impl Reply {
    #[track_caller]
    pub fn is(self, status: u16) -> Self {
        assert_eq!(
            self.response.status(),
            status,
            "{}\n{}",
            self.asked,
            self.text()
        );
        self
    }

    /// An error with this status whose message has these words.
    #[track_caller]
    pub fn refused(self, status: u16, words: &str) -> Json {
        let reply = self.is(status);
        let error = reply.json()["error"].take();
        assert!(
            error["message"].as_str().unwrap().contains(words),
            "{}\n{error} lacks {words:?}",
            reply.asked
        );
        assert_ne!(error["code"], "");
        error
    }

    pub fn text(&self) -> String {
        String::from_utf8_lossy(&self.bytes).into_owned()
    }

    #[track_caller]
    pub fn json(&self) -> Json {
        serde_json::from_slice(&self.bytes)
            .unwrap_or_else(|error| panic!("{error}: {}", self.text()))
    }

    #[track_caller]
    pub fn header(&self, name: &str) -> String {
        self.response
            .header(name)
            .unwrap_or_else(|| panic!("{} has no {name}", self.asked))
            .to_owned()
    }
}
