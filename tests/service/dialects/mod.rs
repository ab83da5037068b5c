//! One model as V2 and V3, and Atom in every version.

mod atom;
mod market;
mod metadata;
mod operations_of_v2;
mod round_trip;
mod v2;
mod v3;
mod xml;

use std::cell::RefCell;

use odata_runtime::{Request, Service};
use roxmltree::{Document, Node};

use self::Wire::*;
use self::market::market;
use crate::models::staff::staff;
use crate::support::*;

const ATOM: &str = "http://www.w3.org/2005/Atom";
const LEGACY: &str = "http://schemas.microsoft.com/ado/2007/08/dataservices";
const OASIS: &str = "http://docs.oasis-open.org/odata/ns";

/// A dialect in one of its formats.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Wire {
    Verbose1,
    Verbose2,
    Atom2,
    Verbose3,
    Light,
    LightFull,
    LightBare,
    Atom3,
    Json4,
    Atom4,
}

const WIRES: [Wire; 10] = [
    Verbose1, Verbose2, Atom2, Verbose3, Light, LightFull, LightBare, Atom3, Json4, Atom4,
];

impl Wire {
    fn version(self) -> u8 {
        match self {
            Verbose1 => 1,
            Verbose2 | Atom2 => 2,
            Json4 | Atom4 => 4,
            _ => 3,
        }
    }

    fn media_type(self) -> &'static str {
        match self {
            Atom2 | Atom3 | Atom4 => "application/atom+xml",
            Verbose3 => "application/json;odata=verbose",
            LightFull => "application/json;odata=fullmetadata",
            LightBare => "application/json;odata=nometadata",
            _ => "application/json",
        }
    }

    /// Declares the prefixes `d` and `m`, with Atom as the default.
    fn namespaces(self) -> String {
        match self.version() {
            4 => format!(r#"xmlns="{ATOM}" xmlns:d="{OASIS}/data" xmlns:m="{OASIS}/metadata""#),
            _ => format!(r#"xmlns="{ATOM}" xmlns:d="{LEGACY}" xmlns:m="{LEGACY}/metadata""#),
        }
    }

    fn entry(self, head: &str, properties: &str) -> String {
        let content = format!(
            r#"<content type="application/xml"><m:properties>{properties}</m:properties></content>"#
        );
        format!("<entry {}>{head}{content}</entry>", self.namespaces())
    }

    fn rel(self, name: &str) -> String {
        format!(
            "{}/related/{name}",
            if self.version() == 4 { OASIS } else { LEGACY }
        )
    }

    fn link(self, name: &str, href: &str) -> String {
        format!(r#"<link rel="{}" href="{href}"/>"#, self.rel(name))
    }

    fn inline(self, name: &str, content: &str) -> String {
        format!(
            r#"<link rel="{}"><m:inline>{content}</m:inline></link>"#,
            self.rel(name)
        )
    }
}

/// The three roots of one service.
struct Roots {
    client: RefCell<Client>,
    services: [Service; 3],
}

impl Roots {
    fn of(client: Client) -> Self {
        let services = [
            client.service.v2(),
            client.service.v3(),
            client.service.clone(),
        ];
        Self {
            client: RefCell::new(client),
            services,
        }
    }

    /// Sends a request as it is.
    fn at(&self, version: u8, request: Request) -> Reply {
        let mut client = self.client.borrow_mut();
        client.service = self.services[usize::from(version.max(2) - 2)].clone();
        client.send(request)
    }

    fn send(&self, wire: Wire, request: Request) -> Reply {
        let request = if wire == Verbose1 {
            request.header("MaxDataServiceVersion", "1.0")
        } else {
            request
        };
        self.at(wire.version(), request.header("Accept", wire.media_type()))
    }

    fn get(&self, wire: Wire, url: &str) -> Reply {
        self.send(wire, Request::get(url))
    }

    fn write(&self, wire: Wire, method: &str, url: &str, body: impl ToString) -> Reply {
        self.send(
            wire,
            Request::new(method, url)
                .header("Content-Type", wire.media_type())
                .body(body.to_string()),
        )
    }

    /// A JSON body, without the `d` around verbose JSON.
    #[track_caller]
    fn json(&self, wire: Wire, url: &str) -> Json {
        let json = self.get(wire, url).is(200).json();
        json.get("d").unwrap_or(&json).clone()
    }

    #[track_caller]
    fn text(&self, wire: Wire, url: &str) -> String {
        self.get(wire, url).is(200).text()
    }

    /// What version 4 sees.
    #[track_caller]
    fn stored(&self, url: &str) -> Json {
        let mut json = self.json(Json4, url);
        json.as_object_mut()
            .unwrap()
            .retain(|name, _| name != "@odata.context" && !name.starts_with('#'));
        json.get("value").unwrap_or(&json).clone()
    }

    #[track_caller]
    fn ids(&self, wire: Wire, url: &str) -> Json {
        let json = self.json(wire, url);
        column(
            json.get("results").or(json.get("value")).unwrap_or(&json),
            "Id",
        )
    }
}

fn url(path: &str) -> String {
    format!("{ROOT}{path}")
}

#[track_caller]
fn each<T>(xml: &str, name: &str, read: impl Fn(Node<'_, '_>) -> Option<T>) -> Vec<T> {
    let document = Document::parse(xml).unwrap_or_else(|error| panic!("{error}: {xml}"));
    document
        .descendants()
        .filter(|node| node.tag_name().name() == name)
        .filter_map(read)
        .collect()
}

/// The text of each element with this local name.
#[track_caller]
fn texts(xml: &str, name: &str) -> Vec<String> {
    each(xml, name, |node| Some(node.text().unwrap_or("").to_owned()))
}

#[track_caller]
fn attributes(xml: &str, name: &str, attribute: &str) -> Vec<String> {
    each(xml, name, |node| {
        Some(
            node.attributes()
                .find(|own| own.name() == attribute)?
                .value()
                .to_owned(),
        )
    })
}

#[track_caller]
fn hrefs(xml: &str, rel: &str) -> Vec<String> {
    each(xml, "link", |node| {
        node.attribute("href")
            .filter(|_| node.attribute("rel") == Some(rel))
            .map(str::to_owned)
    })
}

/// An error, in any format, whose message has these words.
#[track_caller]
fn refused(reply: Reply, status: u16, words: &str) {
    let text = reply.is(status).text();
    let message = match serde_json::from_str::<Json>(&text) {
        Ok(json) => {
            let message = &json.get("odata.error").unwrap_or(&json["error"])["message"];
            message
                .get("value")
                .unwrap_or(message)
                .as_str()
                .unwrap()
                .to_owned()
        }
        Err(_) => texts(&text, "message").join("\n"),
    };
    assert!(message.contains(words), "{text} lacks {words:?}");
}
