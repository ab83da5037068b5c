//! The library's members, copies and loans, and all of its operations.

use std::collections::BTreeSet;

use odata_runtime::geo_types::{GeometryCollection, LineString, Point, Polygon};
use odata_runtime::prelude::*;

use super::catalog::*;

type Outcome<T> = Result<T, ODataError>;

#[derive(Clone, ComplexType)]
#[odata(namespace = "Library.Circulation")]
struct OverdueNotice {
    reason: Option<String>,
    #[odata(precision = 5, scale = 2)]
    amount: Option<Decimal>,
    #[odata(precision = 7)]
    created_at: Option<DateTime<Utc>>,
}

#[derive(Clone, ComplexType)]
#[odata(namespace = "Library.Circulation")]
struct LoanStats {
    total_loans: Option<i64>,
    average_loan_duration: Option<TimeDelta>,
}

#[derive(Clone, ComplexType)]
#[odata(namespace = "Library.Circulation")]
struct BranchStats {
    branch_id: Option<i32>,
    loan_count: Option<i64>,
}

#[derive(Clone, ComplexType)]
#[odata(namespace = "Library.Circulation")]
struct AnnualReport {
    year: Option<i32>,
    total_loans: Option<i64>,
    #[odata(precision = 12, scale = 2)]
    total_late_fees: Option<Decimal>,
}

#[derive(Clone, ComplexType)]
#[odata(namespace = "Library.Circulation")]
struct DateRange {
    from: Option<NaiveDate>,
    to: Option<NaiveDate>,
}

#[derive(Clone, EntityType)]
#[entity_set]
#[odata(
    namespace = "Library.Circulation",
    to_many(Reservation),
    to_one(IdDocument)
)]
struct Member {
    #[odata(key, computed)]
    id: i32,
    #[odata(max_length = 100)]
    name: String,
    date_of_birth: Option<NaiveDate>,
    address: Option<PostalAddress>,
    previous_addresses: Vec<PostalAddress>,
    #[odata(precision = 7, default = DateTime::UNIX_EPOCH + TimeDelta::seconds(Utc::now().timestamp()))]
    active_since: Option<DateTime<Utc>>,
    #[odata(precision = 9, scale = 2, computed, annotate("Core.Permissions" = EnumMember("Core.Permission/Read")))]
    balance: Option<Decimal>,
}

#[derive(Clone, EntityType)]
#[entity_set("Copies", etag)]
#[odata(
    namespace = "Library.Circulation",
    rename = "Copy",
    to_one(Branch, navigation = "Location")
)]
struct Item {
    #[odata(key, references = Medium, partner = "Copies")]
    medium_id: Uuid,
    #[odata(key)]
    inventory_number: i32,
    condition: Option<u8>,
    #[odata(default = true)]
    is_loanable: bool,
    status: Option<AvailabilityStatus>,
    acquisition_date: Option<NaiveDate>,
    weight_kg: Option<f32>,
    #[odata(rename = "Location_", max_length = 10, ascii)]
    shelf: Option<String>,
}

#[derive(Clone, Default, EntityType)]
#[entity_set]
#[odata(
    namespace = "Library.Circulation",
    to_one(Item, foreign_key(medium, number))
)]
struct Loan {
    #[odata(key, computed)]
    id: Uuid,
    #[odata(precision = 7, immutable)]
    loaned_at: DateTime<Utc>,
    due_date: NaiveDate,
    #[odata(precision = 7)]
    returned_at: Option<DateTime<Utc>>,
    #[odata(precision = 5, scale = 2)]
    late_fee: Option<Decimal>,
    #[odata(hidden, references = Member, partner = "Loans", on_delete = cascade)]
    member_id: i32,
    #[odata(hidden)]
    medium: Uuid,
    #[odata(hidden)]
    number: i32,
}

#[derive(Clone, Default, EntityType)]
#[entity_set]
#[odata(namespace = "Library.Circulation")]
struct Reservation {
    #[odata(key, computed)]
    id: Uuid,
    #[odata(precision = 7)]
    reserved_at: Option<DateTime<Utc>>,
}

#[derive(Clone, EntityType)]
#[entity_set]
#[odata(namespace = "Library.Circulation")]
struct IdDocument {
    #[odata(key, computed)]
    id: Uuid,
    scan: Option<Vec<u8>>,
    #[odata(precision = 7)]
    uploaded_at: Option<DateTime<Utc>>,
}

#[derive(Clone, Default, EntityType)]
#[entity_set]
#[singleton("MainBranch")]
#[odata(namespace = "Library.Circulation")]
pub struct Branch {
    #[odata(key)]
    pub id: i32,
    #[odata(max_length = 100)]
    pub name: String,
    pub address: Option<PostalAddress>,
    pub location: Option<Point>,
    pub catchment_area: Option<Polygon>,
    pub lowest_floor: Option<i8>,
    #[odata(geometry)]
    pub floor_plan_origin: Option<Point>,
    #[odata(geometry)]
    pub floor_plan_shapes: Option<GeometryCollection>,
    pub opens_at: Option<NaiveTime>,
    pub closes_at: Option<NaiveTime>,
    pub amenities: Option<Amenities>,
    pub population: Option<i64>,
}

#[derive(Clone, EntityType)]
#[entity_set]
#[odata(namespace = "Library.Circulation")]
struct Bookmobile {
    #[odata(key)]
    id: i32,
    #[odata(max_length = 12)]
    license_plate: Option<String>,
    route: Option<LineString>,
    current_position: Option<Point>,
}

async fn total<T: EntityType>(entities: Entities<T>) -> Outcome<Option<i64>> {
    Ok(entities.count().await?.try_into().ok())
}

async fn notices(loans: Entities<Loan>) -> Outcome<Vec<OverdueNotice>> {
    let notice = |loan: Loan| OverdueNotice {
        reason: Some(format!("Due {}", loan.due_date)),
        amount: loan.late_fee,
        created_at: None,
    };
    Ok(loans
        .filter("LateFee gt 0")
        .all()
        .await?
        .into_iter()
        .map(notice)
        .collect())
}

async fn renewed(loans: Entities<Loan>) -> Outcome<Vec<Loan>> {
    let mut renewed = Vec::new();
    for mut loan in loans.all().await? {
        renewed.push(loans.update(loan.renew()).await?);
    }
    Ok(renewed)
}

struct Desk;

#[operations(namespace = "Library.Circulation")]
impl Desk {
    #[function(listed, composable = false)]
    async fn total_media_count(context: &Context) -> Outcome<i64> {
        Ok(total(context.set::<AnyMedium>()).await?.unwrap_or(0))
    }

    #[function(composable = false)]
    async fn all_languages(context: &Context) -> Outcome<Vec<String>> {
        Medium::available_languages(context.set()).await
    }

    #[function(composable = false)]
    async fn loan_statistics(
        context: &Context,
        period: Option<DateRange>,
    ) -> Outcome<Option<LoanStats>> {
        let loans = context
            .set::<Loan>()
            .filter("@from eq null or DueDate ge @from")
            .bind("from", period.and_then(|period| period.from));
        Ok(Some(LoanStats {
            total_loans: total(loans).await?,
            average_loan_duration: None,
        }))
    }

    #[function(composable = false)]
    async fn stats_per_branch(context: &Context) -> Outcome<Vec<BranchStats>> {
        let mut stats = Vec::new();
        for branch in context.set::<Branch>().all().await? {
            let loans = context
                .set::<Loan>()
                .filter("Copy/Location/Id eq @id")
                .bind("id", branch.id);
            stats.push(BranchStats {
                branch_id: Some(branch.id),
                loan_count: total(loans).await?,
            });
        }
        Ok(stats)
    }

    #[function(composable = false)]
    async fn most_read_medium(context: &Context) -> Outcome<Option<AnyMedium>> {
        context.set().order_by("PopularityScore desc").first().await
    }

    #[function(listed)]
    fn new_releases(context: &Context) -> Entities<AnyMedium> {
        context.set().order_by("PublicationDate desc").top(10)
    }

    #[function(composable = false)]
    fn search(context: &Context, term: String) -> Entities<AnyMedium> {
        context
            .set()
            .filter("contains(Title,@term)")
            .bind("term", term)
    }

    #[function(composable = false, rename = "Search")]
    fn search_some(context: &Context, term: String, max_results: i32) -> Entities<AnyMedium> {
        Self::search(context, term).top(max_results.try_into().unwrap_or(0))
    }

    #[action]
    async fn closure_day(context: &Context, date: NaiveDate) -> Outcome<()> {
        renewed(context.set().filter("DueDate eq @day").bind("day", date))
            .await
            .map(drop)
    }

    #[action]
    async fn next_inventory_number(context: &Context) -> Outcome<i32> {
        Ok(context
            .set::<Item>()
            .order_by("InventoryNumber desc")
            .first()
            .await?
            .map_or(1, |last| last.inventory_number + 1))
    }

    #[action]
    async fn clean_up_keywords(context: &Context, obsolete: Vec<String>) -> Outcome<Vec<String>> {
        let (media, mut left) = (context.set::<Medium>(), BTreeSet::new());
        for mut medium in media.all().await? {
            medium
                .keywords
                .retain(|keyword| !obsolete.contains(keyword));
            left.extend(media.update(medium).await?.keywords);
        }
        Ok(left.into_iter().collect())
    }

    #[action]
    async fn year_end_closing(context: &Context, year: i32) -> Outcome<Option<AnnualReport>> {
        let loans = context
            .set::<Loan>()
            .filter("year(DueDate) eq @year")
            .bind("year", year);
        Ok(Some(AnnualReport {
            year: Some(year),
            total_loans: total(loans).await?,
            total_late_fees: None,
        }))
    }

    #[action]
    async fn run_overdue_notices(context: &Context) -> Outcome<Vec<OverdueNotice>> {
        notices(context.set()).await
    }

    #[action]
    async fn acquire_collectors_item(
        context: &Context,
        title: String,
        description: Option<String>,
    ) -> Outcome<Option<CollectorsItem>> {
        let medium = Medium {
            id: Uuid::new_v4(),
            title,
            ..Medium::default()
        };
        context
            .set()
            .insert(CollectorsItem {
                medium,
                extra_data: description.into(),
                ..CollectorsItem::default()
            })
            .await
            .map(Some)
    }

    #[action]
    fn run_stock_check(context: &Context) -> Entities<AnyMedium> {
        context.set().filter("not Copies/any()")
    }
}

#[operations(namespace = "Library.Circulation")]
impl Member {
    #[function(composable = false, precision = 9, scale = 2)]
    fn outstanding_balance(&self) -> Option<Decimal> {
        self.balance
    }

    #[function(composable = false)]
    async fn notice_history(&self, context: &Context) -> Outcome<Vec<OverdueNotice>> {
        notices(context.related(self, "Loans")).await
    }

    #[action]
    async fn run_reminders(&self, context: &Context) -> Outcome<Vec<OverdueNotice>> {
        notices(context.related(self, "Loans").filter("ReturnedAt eq null")).await
    }
}

#[operations(namespace = "Library.Circulation")]
impl Medium {
    #[function(composable = false)]
    async fn available_languages(media: Entities<Self>) -> Outcome<Vec<String>> {
        Ok(BTreeSet::from_iter(
            media
                .all()
                .await?
                .into_iter()
                .filter_map(|medium| medium.language),
        )
        .into_iter()
        .collect())
    }

    #[function(composable = false)]
    async fn loan_metrics(&self, context: &Context) -> Outcome<Option<MediumStats>> {
        let loans = context
            .set::<Loan>()
            .filter("Medium eq @id")
            .bind("id", self.id);
        Ok(Some(MediumStats {
            total_loan_count: total(loans).await?,
            average_loan_duration: None,
        }))
    }

    #[function(composable = false, entity_set_path = "medium/Copies")]
    async fn available_copy(&self, context: &Context) -> Outcome<Option<Item>> {
        self.available_copies(context).first().await
    }

    #[function(entity_set_path = "medium/Copies")]
    fn available_copies(&self, context: &Context) -> Entities<Item> {
        context
            .related(self, "Copies")
            .filter("Status eq 'Available'")
    }

    #[function(rename = "AvailableCopies", entity_set_path = "media/Copies")]
    async fn available_copies_of_all(
        media: Entities<Self>,
        context: &Context,
    ) -> Outcome<Entities<Item>> {
        let ids: Vec<_> = media.all().await?.iter().map(|medium| medium.id).collect();
        Ok(context
            .set()
            .filter("MediumId in @ids and Status eq 'Available'")
            .bind("ids", ids))
    }

    #[action]
    async fn reserve(&self, context: &Context, member_id: i32) -> Outcome<Option<i32>> {
        let Some(member) = context.set::<Member>().get(member_id).await? else {
            return Ok(None);
        };
        let reservations = context.related::<Reservation>(&member, "Reservations");
        reservations.insert(Reservation::default()).await?;
        Ok(reservations.count().await?.try_into().ok())
    }
}

#[operations(namespace = "Library.Circulation")]
impl Item {
    #[action]
    async fn check_out(&mut self, context: &Context, member_id: i32) -> Outcome<()> {
        self.status = Some(AvailabilityStatus::OnLoan);
        context
            .set()
            .insert(Loan {
                member_id,
                medium: self.medium_id,
                number: self.inventory_number,
                ..Loan::default()
            })
            .await
            .map(drop)
    }

    #[action]
    fn assess_condition(
        &mut self,
        new_condition: u8,
        remark: Option<String>,
    ) -> Option<ConditionReport> {
        Some(ConditionReport {
            condition_before: self.condition.replace(new_condition),
            condition_after: self.condition,
            remark,
        })
    }
}

#[operations(namespace = "Library.Circulation")]
impl Loan {
    #[action(rename = "Renew")]
    fn renew_one(&mut self) -> Option<Self> {
        Some(self.renew())
    }

    fn renew(&mut self) -> Self {
        self.due_date += TimeDelta::days(14);
        self.clone()
    }

    #[action]
    async fn renew_all(loans: Entities<Self>) -> Outcome<Vec<Self>> {
        renewed(loans).await
    }

    #[action]
    async fn bulk_renew(loans: Entities<Self>) -> Outcome<Vec<String>> {
        Ok(renewed(loans)
            .await?
            .iter()
            .map(|loan| loan.due_date.to_string())
            .collect())
    }
}
