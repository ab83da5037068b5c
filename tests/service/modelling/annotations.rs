//! Annotations of the model and of instances.

use odata_runtime::prelude::*;

use super::csdl;
use crate::support::*;

/// A mass.
#[derive(Clone, TypeDefinition)]
#[odata(unit = "kg")]
struct Kilograms(f64);

/// Something sent
/// by post.
///
/// Letters & <cards> too.
#[derive(Clone, EntityType)]
#[entity_set]
struct Parcel {
    #[odata(key, annotate("Core.Description#short" = "No.", "Core.Permissions" = EnumMember("Core.Permission/Read")))]
    id: i32,
    weight: Kilograms,
    #[odata(unit = "t")]
    load: Option<Kilograms>,
    #[odata(currency = "EUR", annotate("Validation.AllowedValues" = [{ Value: 1.5 }]))]
    postage: Option<Decimal>,
    #[odata(url, media_type = "image/png")]
    label: Option<String>,
    #[odata(annotation = "Core.Description")]
    summary: String,
    #[odata(annotation = "Measures.Unit", on = weight)]
    unit: String,
}

#[function]
fn heavy(weight: Kilograms) -> bool {
    weight.0 > 20.0
}

pub fn client() -> Client {
    let (summary, unit) = ("Books".into(), "kg".into());
    let parcel = Parcel {
        id: 1,
        weight: Kilograms(2.5),
        load: None,
        postage: None,
        label: None,
        summary,
        unit,
    };
    Client::new(service!("Post", self).seed([parcel]))
}

#[test]
fn doc_comments_and_attributes_become_terms() {
    let ty = csdl(&client())["Post"]["Parcel"].take();
    assert_eq!(ty["@Core.Description"], "Something sent by post.");
    assert_eq!(ty["@Core.LongDescription"], "Letters & <cards> too.");
    assert_eq!(
        ty["Id"],
        json!({"$Type": "Edm.Int32", "@Core.Description#short": "No.", "@Core.Permissions": "Read"})
    );
    assert_eq!(
        ty["Postage"]["@Validation.AllowedValues"],
        json!([{"Value": 1.5}])
    );
    assert_eq!(
        ty["Label"],
        json!({"$Nullable": true, "@Core.IsURL": true, "@Core.MediaType": "image/png"})
    );
}

#[test]
fn the_unit_of_a_type_definition_is_published_where_the_type_is_used() {
    let schema = csdl(&client())["Post"].take();
    let definition = json!({"$Kind": "TypeDefinition", "$UnderlyingType": "Edm.Double", "@Core.Description": "A mass."});
    assert_eq!(schema["Kilograms"], definition);
    let uses = [
        &schema["Parcel"]["Weight"],
        &schema["Parcel"]["Load"],
        &schema["Heavy"][0]["$Parameter"][0],
    ];
    assert_eq!(
        uses.map(|found| &found["@Measures.Unit"]),
        ["kg", "t", "kg"]
    );
}

#[test]
fn a_term_of_another_vocabulary_brings_its_reference() {
    #[derive(Clone, EntityType)]
    struct Tile {
        #[odata(key, annotate("UI.Hidden"))]
        id: i32,
    }
    let builder = service!("S", test_domain).entity_set::<Tile>("Tiles");
    let document = csdl(&Client::new(builder.vocabulary(
        "UI",
        "Example.UI",
        "urn:example:ui",
    )));
    assert_eq!(
        document["$Reference"]["urn:example:ui"],
        json!({"$Include": [{"$Namespace": "Example.UI", "$Alias": "UI"}]})
    );
    assert_eq!(document["S"]["Tile"]["Id"]["@UI.Hidden"], true);
}

#[test]
fn instance_annotations_follow_the_preference() {
    let client = client();
    for (patterns, expected) in [
        ("*", [true, true]),
        ("-*", [false, false]),
        ("Org.OData.Core.V1.*", [true, false]),
        ("*,-Org.OData.Core.V1.Description", [false, true]),
        ("-*,Org.OData.Measures.V1.Unit", [false, true]),
    ] {
        let reply = client
            .get_with(
                "Parcels(1)",
                "Prefer",
                &format!("odata.include-annotations=\"{patterns}\""),
            )
            .is(200);
        assert_eq!(
            [".Description\":\"Books\"", ".Unit\":\"kg\""].map(|text| reply.text().contains(text)),
            expected,
            "{patterns}"
        );
        assert!(
            reply
                .header("Preference-Applied")
                .contains("include-annotations")
        );
    }
}
