//! XML as XML: namespaces, character sets, and what must be refused.

use super::*;

fn merge(roots: &Roots, content_type: &str, body: impl Into<Vec<u8>>) -> Reply {
    roots.at(
        2,
        Request::new("MERGE", "Wares(1)")
            .header("Content-Type", content_type)
            .body(body),
    )
}

#[test]
fn prefixes_mean_nothing() {
    let roots = market();
    let name =
        format!("<m:Name xmlns:m='{LEGACY}'> a<!-- b -->&#x3c;<![CDATA[&c]]>\r\n&#13;</m:Name>");
    let body = format!(
        "<d:entry xmlns:d='{ATOM}'><d:content><properties xmlns='{LEGACY}/metadata'>{name}</properties></d:content></d:entry>"
    );
    merge(&roots, "application/atom+xml", body).is(204);
    assert_eq!(roots.stored("Wares(1)/Name"), " a<&c\n\r");
}

#[test]
fn the_character_set_comes_from_the_mark_the_header_or_the_declaration() {
    let roots = market();
    let entry = |encoding: &str| {
        format!(
            "<?xml version='1.0' encoding='{encoding}'?>{}",
            Atom2.entry("", "<d:Name>Äpfel</d:Name>")
        )
    };
    let latin = |text: String| text.chars().map(|letter| letter as u8).collect::<Vec<_>>();
    let wide = |bytes: fn(u16) -> [u8; 2]| {
        format!("\u{feff}{}", entry("UTF-16"))
            .encode_utf16()
            .flat_map(bytes)
            .collect()
    };
    for (parameter, body) in [
        ("", format!("\u{feff}{}", entry("utf-8")).into_bytes()),
        ("", latin(entry("ISO-8859-1"))),
        (";charset=iso-8859-1", latin(entry("utf-8"))),
        ("", wide(u16::to_le_bytes)),
        (";charset=utf-16", wide(u16::to_be_bytes)),
    ] {
        roots
            .write(Json4, "PATCH", "Wares(1)", json!({"Name": "Apple"}))
            .is(200);
        merge(&roots, &format!("application/atom+xml{parameter}"), body).is(204);
        assert_eq!(roots.stored("Wares(1)/Name"), "Äpfel");
    }
    refused(
        merge(&roots, "application/atom+xml", latin(entry("utf-8"))),
        400,
        "UTF-8",
    );
}

#[test]
fn what_cannot_be_understood_is_refused_and_not_dropped() {
    let roots = market();
    let (before, entry) = (roots.stored("Wares(1)"), |properties: &str| {
        Atom2.entry("", properties)
    });
    let bare = |content: &str| format!("<entry {}>{content}</entry>", Atom2.namespaces());
    for (body, words) in [
        (
            format!(
                "<!DOCTYPE entry [<!ENTITY a 'b'>]>{}",
                entry("<d:Name>&a;</d:Name>")
            ),
            "DOCTYPE",
        ),
        (entry("<d:Name>&nbsp;</d:Name>"), "nbsp"),
        (entry("<x:Name>a</x:Name>"), "prefix"),
        (entry("<Name>a</Name>"), "namespace"),
        (entry("<d:Name>a</d:Name><d:Name>b</d:Name>"), "twice"),
        (entry("<d:Name>a<d:b/></d:Name>"), "text"),
        (entry("<d:Remark m:null='true'>a</d:Remark>"), "null"),
        (entry("<d:Remark null='true'/>"), "null"),
        (
            entry("<d:Remark xmlns:i='http://www.w3.org/2001/XMLSchema-instance' i:nil='true'/>"),
            "null",
        ),
        (entry("<d:Stars/>"), "Stars"),
        (entry("").replace("</entry>", ""), "ends"),
        (entry("").repeat(2), "one element"),
        (entry("").replace(ATOM, "urn:other"), "Atom"),
        (
            entry(&format!(
                "{}{}",
                "<d:a>".repeat(20_000),
                "</d:a>".repeat(20_000)
            )),
            "limit",
        ),
        (bare("<content><Name>a</Name></content>"), "out of place"),
        (
            bare("<content type='application/xml'>&lt;m:properties/></content>"),
            "text",
        ),
        (
            bare(
                &Atom2
                    .link("Stall", "Stalls(2)")
                    .replace("<link", "<link xmlns=''"),
            ),
            "link",
        ),
        (bare(&Atom2.inline("Stall", "Stalls(2)")), "text"),
    ] {
        refused(merge(&roots, "application/atom+xml", body), 400, words);
        assert_eq!(roots.stored("Wares(1)"), before);
    }
}

#[test]
fn text_stays_text_and_no_character_breaks_a_document() {
    let roots = market();
    roots
        .write(
            Json4,
            "PATCH",
            "Wares(1)",
            json!({"Name": " </d:Name>]]>&amp;\r\n\u{1}\u{ffff} "}),
        )
        .is(200);
    for wire in [Atom2, Atom3, Atom4] {
        assert_eq!(
            texts(&roots.text(wire, "Wares(1)"), "Name"),
            [" </d:Name>]]>&amp;\r\n\u{fffd}\u{fffd} "]
        );
    }
}
