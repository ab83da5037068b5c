//! A lending library, after the reference model of odata2ts (MIT), in four namespaces.

use odata_runtime::service;

use crate::support::Client;

pub fn library() -> Client {
    let main = circulation::Branch {
        id: 1,
        name: "Main".into(),
        ..Default::default()
    };
    Client::new(
        service!("Library.Service", self)
            .container("LibraryService")
            .seed([main.clone()])
            .seed_set("MainBranch", [main]),
    )
}

mod catalog {
    use odata_runtime::prelude::*;

    use super::circulation::Branch;
    use super::registry::Publisher;

    #[derive(Clone, TypeDefinition)]
    #[odata(namespace = "Library.Catalog", rename = "ISBN", max_length = 13)]
    pub struct Isbn(String);

    #[derive(Clone, EnumType)]
    #[odata(namespace = "Library.Catalog")]
    #[odata(flags(
        WheelchairAccessible = 1,
        Parking = 2,
        Café = 4,
        KidsArea = 8,
        StudyRoom = 16,
        FullService = 31
    ))]
    pub struct Amenities(i32);

    #[derive(Clone, Copy, PartialEq, EnumType)]
    #[odata(namespace = "Library.Catalog")]
    #[repr(u8)]
    pub enum AvailabilityStatus {
        Available,
        OnLoan,
        InRepair,
        Missing,
    }

    #[derive(Clone, ComplexType)]
    #[odata(namespace = "Library.Catalog", abstract)]
    pub struct Address {
        #[odata(max_length = 120)]
        street: Option<String>,
        #[odata(max_length = 80)]
        city: Option<String>,
    }

    #[derive(Clone, ComplexType)]
    #[odata(namespace = "Library.Catalog")]
    pub struct PostalAddress {
        #[odata(base)]
        address: Address,
        #[odata(max_length = 10)]
        postal_code: Option<String>,
        #[odata(max_length = 60)]
        country: Option<String>,
    }

    #[derive(Clone, ComplexType)]
    #[odata(namespace = "Library.Catalog")]
    pub struct ConditionReport {
        pub condition_before: Option<u8>,
        pub condition_after: Option<u8>,
        pub remark: Option<String>,
    }

    #[derive(Clone, ComplexType)]
    #[odata(namespace = "Library.Catalog")]
    pub struct MediumStats {
        pub total_loan_count: Option<i64>,
        pub average_loan_duration: Option<TimeDelta>,
    }

    #[derive(Clone, Default, EntityType)]
    #[odata(namespace = "Library.Catalog", abstract)]
    pub struct Medium {
        #[odata(key)]
        pub id: Uuid,
        #[odata(max_length = 200)]
        pub title: String,
        #[odata(max_length = 40)]
        pub language: Option<String>,
        pub publication_date: Option<NaiveDate>,
        pub keywords: Vec<String>,
        #[odata(computed)]
        pub popularity_score: Option<f64>,
    }

    #[derive(Clone, EntityType)]
    #[odata(namespace = "Library.Catalog", abstract)]
    pub struct PrintMedium {
        #[odata(base)]
        medium: Medium,
        #[odata(rename = "ISBN", alternate_key)]
        isbn: Option<Isbn>,
    }

    #[derive(Clone, EntityType)]
    #[odata(namespace = "Library.Catalog", to_one(Publisher, partner = "Books"))]
    pub struct Book {
        #[odata(base)]
        print: PrintMedium,
        page_count: Option<i16>,
        age_rating: Option<u8>,
    }

    #[derive(Clone, EntityType)]
    #[odata(namespace = "Library.Catalog")]
    pub struct Magazine {
        #[odata(base)]
        print: PrintMedium,
        issue_number: Option<i32>,
    }

    #[derive(Clone, EntityType)]
    #[odata(namespace = "Library.Catalog")]
    pub struct TradeJournal {
        #[odata(base)]
        magazine: Magazine,
        field: Option<String>,
    }

    #[derive(Clone, EntityType)]
    #[odata(namespace = "Library.Catalog", abstract)]
    pub struct AudioMedium {
        #[odata(base)]
        medium: Medium,
        duration: Option<TimeDelta>,
    }

    #[derive(Clone, EntityType)]
    #[odata(namespace = "Library.Catalog")]
    pub struct Audiobook {
        #[odata(base)]
        audio: AudioMedium,
        narrator: Option<String>,
        sample: Option<Stream>,
        #[odata(contained)]
        chapters: Vec<AudiobookChapter>,
    }

    #[derive(Clone, EntityType)]
    #[odata(namespace = "Library.Catalog")]
    pub struct AudiobookChapter {
        #[odata(key, computed)]
        id: i32,
        title: Option<String>,
        #[odata(media)]
        recording: Stream,
    }

    #[derive(Clone, EntityType)]
    #[odata(namespace = "Library.Catalog", rename = "DVD")]
    pub struct Dvd {
        #[odata(base)]
        audio: AudioMedium,
        region_code: Option<u8>,
    }

    #[derive(Clone, EntityType)]
    #[odata(namespace = "Library.Catalog")]
    pub struct EBook {
        #[odata(base)]
        medium: Medium,
        #[odata(max_length = 20)]
        file_format: Option<String>,
        #[odata(media)]
        file: Stream,
    }

    #[derive(Clone, Default, EntityType)]
    #[odata(
        namespace = "Library.Catalog",
        to_one(Branch, navigation = "StorageLocation")
    )]
    pub struct CollectorsItem {
        #[odata(base)]
        pub medium: Medium,
        pub extra_data: serde_json::Value,
        #[odata(dynamic)]
        pub more: serde_json::Map<String, serde_json::Value>,
    }

    #[derive(Clone, EntityType)]
    #[entity_set("Media")]
    pub enum AnyMedium {
        Book(Book),
        Magazine(Magazine),
        TradeJournal(TradeJournal),
        Audiobook(Audiobook),
        Dvd(Dvd),
        EBook(EBook),
        CollectorsItem(Box<CollectorsItem>),
    }
}

mod registry {
    use odata_runtime::prelude::*;

    #[derive(Clone, EntityType)]
    #[entity_set]
    #[odata(namespace = "PublisherRegistry")]
    pub struct Publisher {
        #[odata(key)]
        id: i32,
        #[odata(max_length = 100)]
        name: String,
        #[odata(max_length = 60)]
        country: Option<String>,
        founded: Option<NaiveDate>,
    }

    #[derive(Clone, EntityType)]
    #[entity_set("PublisherBranches")]
    #[odata(namespace = "PublisherRegistry")]
    pub struct Branch {
        #[odata(key)]
        id: i32,
        #[odata(max_length = 80)]
        city: Option<String>,
        #[odata(max_length = 60)]
        country: Option<String>,
    }
}

mod circulation;
