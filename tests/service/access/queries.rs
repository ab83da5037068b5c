//! Generates reads of the [firm](super::firm).

use std::cell::Cell;

/// A seeded source of choices.
pub struct Dice(Cell<u64>);

impl Dice {
    pub fn new(seed: u64) -> Self {
        Self(Cell::new(seed.wrapping_mul(0x9e37_79b9_7f4a_7c15)))
    }

    pub fn below(&self, bound: usize) -> usize {
        self.0.set(
            self.0
                .get()
                .wrapping_mul(6_364_136_223_846_793_005)
                .wrapping_add(1),
        );
        (self.0.get() >> 33) as usize % bound
    }

    pub fn one_in(&self, chances: usize) -> bool {
        self.below(chances) == 0
    }

    pub fn pick<T: Copy>(&self, choices: &[T]) -> T {
        choices[self.below(choices.len())]
    }

    /// One of the words that spaces separate.
    pub fn word(&self, words: &'static str) -> &'static str {
        self.pick(&words.split(' ').collect::<Vec<_>>())
    }
}

/// The paths that start at an entity, by what they lead to.
struct Kind {
    set: &'static str,
    numbers: &'static str,
    texts: &'static str,
    /// Complex values, streams and contained entities.
    others: &'static str,
    hidden: &'static str,
    /// Each with the position of its target in [`KINDS`], and whether it is a collection.
    navigations: &'static [(&'static str, usize, bool)],
}

const KINDS: [Kind; 3] = [
    Kind {
        set: "Customers",
        numbers: "Id Former/$count",
        texts: "Name Owner Address/City",
        others: "Address Former",
        hidden: "TaxNumber Address/DoorCode Secrets/$count",
        navigations: &[("Orders", 1, true), ("Paid", 1, true), ("Tags", 2, true)],
    },
    Kind {
        set: "Orders",
        numbers: "Id Amount Amount ParentId Lines/$count Firm.Share()",
        texts: "Note Status",
        others: "Lines Receipt",
        hidden: "Margin FlagId Flag/Id Contract",
        navigations: &[
            ("Customer", 0, false),
            ("Payer", 0, false),
            ("Parent", 1, false),
            ("Parts", 1, true),
        ],
    },
    Kind {
        set: "Tags",
        numbers: "Id",
        texts: "Name",
        others: "Public",
        hidden: "Flagged/$count",
        navigations: &[("Customers", 0, true)],
    },
];

/// Reads that the grammar below does not reach. `#` stands for a key.
const SPECIAL: [&str; 32] = [
    "",
    "$all",
    "$all?$search=red",
    "$all/Firm.Order?$count=true",
    "$entity?$id=Orders(#)",
    "$crossjoin(Tags,Orders)?$filter=Tags/Id div Orders/Amount gt #&$expand=Orders",
    "Photos(#)/$value",
    "Photos?$count=true",
    "Orders(#)/Lines(1)",
    "Orders?$expand=Lines,Receipt&$select=*",
    "Orders?$expand=*($levels=2)",
    "Orders?$expand=Parts($levels=max),Parent($levels=max)",
    "Orders?$expand=Payer/$ref,Parts/$count",
    "Orders?$filter=Amount add 2147483640 gt #",
    "Orders?$filter=Amount lt $these/aggregate(Amount with average)",
    "Orders/Firm.Total()",
    "Orders/$each/Firm.Share()",
    "OrderNumber(Id=#)",
    "OrderNumber(Id=#)/Customer",
    "Tags?$filter=Firm.OrderNumber(Id=#)/Amount ge 0",
    "Tags?$filter=$root/AllOrders()/$count gt 6",
    "Customers?$filter=Address eq Former/0",
    "Customers?$filter=Address in Former",
    "Customers?$filter=Address eq {\"City\":\"green\"}",
    "Customers?$compute=[Address] as A,{\"a\":Former} as B,cast(Address,Edm.Untyped) as C",
    "Customers?$compute=cast(Address,Edm.Untyped) as C&$filter=C/DoorCode eq 'red'",
    "Customers?$apply=groupby((Address),aggregate($count as N))",
    "Customers?$apply=aggregate(Address with countdistinct as N)",
    "Customers?$apply=join(Former as F)/groupby((F))",
    "Customers(#)/Former?$search=classified OR blue",
    "Customers(#)/Former?$apply=groupby((City))",
    "Customers(TaxNumber='red#')",
];

/// A URL. With `plain`, it has little that V2 lacks.
pub fn read(dice: &Dice, plain: bool) -> String {
    let writer = Writer { dice, plain };
    if !plain && dice.one_in(6) {
        return dice.pick(&SPECIAL).replace('#', &writer.key().to_string());
    }
    let mut kind = dice.pick(&KINDS.each_ref());
    let root = if kind.set == "Orders" && !plain && dice.one_in(6) {
        "AllOrders()"
    } else {
        kind.set
    };
    let (mut path, mut many) = (root.to_owned(), true);
    while dice.one_in(3) {
        if many {
            path += &format!("({})", writer.key());
            many = false;
        }
        let (name, target, collection) = dice.pick(kind.navigations);
        match dice.below(8) {
            0 => break,
            1 => {
                return format!(
                    "{path}/{}",
                    dice.word(dice.pick(&[kind.texts, kind.others, kind.hidden]))
                );
            }
            2 if plain => return format!("{path}/$links/{name}"),
            2 => return format!("{path}/{name}/$ref"),
            _ => (path, kind, many) = (format!("{path}/{name}"), &KINDS[target], collection),
        }
    }
    match dice.below(10) {
        0 if many => format!("{path}/$count?$filter={}", writer.condition(kind, "", 2)),
        1 | 2 if many && !plain => format!("{path}?$apply={}", writer.apply(kind)),
        _ => format!("{path}?{}", writer.options(kind, many, 2).join("&")),
    }
}

struct Writer<'a> {
    dice: &'a Dice,
    plain: bool,
}

impl Writer<'_> {
    fn key(&self) -> usize {
        self.dice.pick(&[1, 1, 1, 3, 3, 5, 7, 2, 4, 6, 8])
    }

    fn value(&self, kind: &Kind, at: &str, text: bool) -> String {
        let (dice, (name, target, many)) = (self.dice, self.dice.pick(kind.navigations));
        match dice.below(40) {
            0 => format!("{at}{}", dice.word(kind.hidden)),
            1..=12 if !many => self.value(&KINDS[target], &format!("{at}{name}/"), text),
            1..=8 if !text && !self.plain => format!("{at}{name}/$count"),
            13..=15 if !self.plain => self.value(
                &KINDS[target],
                &format!("$root/{}({})/", KINDS[target].set, self.key()),
                text,
            ),
            16..=22 if !text => format!(
                "(12 {} {})",
                dice.word("div mod mul add"),
                self.value(kind, at, false)
            ),
            _ => format!(
                "{at}{}",
                dice.word(if text { kind.texts } else { kind.numbers })
            ),
        }
    }

    fn condition(&self, kind: &Kind, at: &str, depth: usize) -> String {
        let (dice, (name, target, many)) = (self.dice, self.dice.pick(kind.navigations));
        let inner = || self.condition(kind, at, depth - 1);
        let lambda = |path: String| {
            let body = self.condition(&KINDS[target], &format!("v{depth}/"), depth - 1);
            format!("{path}/{}(v{depth}:{body})", dice.word("any all"))
        };
        match dice.below(12) {
            0 | 1 if depth > 0 => format!("({} {} {})", inner(), dice.word("and or"), inner()),
            2 if depth > 0 => format!("not ({})", inner()),
            3..=5 if depth > 0 && many => lambda(format!("{at}{name}")),
            6 if depth > 0 && !self.plain => lambda(format!("$root/{}", KINDS[target].set)),
            3 | 4 if !many => format!("{at}{name} eq null"),
            7 => format!(
                "{} {} '{}'",
                self.value(kind, at, true),
                dice.word("eq ne lt"),
                dice.word("red green")
            ),
            8 if !self.plain => format!("matchesPattern({},'^[rc]')", self.value(kind, at, true)),
            _ => format!(
                "{} {} {}",
                self.value(kind, at, false),
                dice.word("eq ne gt le"),
                dice.below(7)
            ),
        }
    }

    fn options(&self, kind: &Kind, many: bool, depth: usize) -> Vec<String> {
        let (dice, mut options) = (self.dice, Vec::new());
        let mut maybe = |chances: usize, fits: bool, option: &dyn Fn() -> String| {
            options.extend((fits && dice.one_in(chances)).then(option));
        };
        maybe(2, many, &|| {
            format!("$filter={}", self.condition(kind, "", 2))
        });
        maybe(3, many, &|| {
            format!(
                "$orderby={} {}",
                self.value(kind, "", dice.one_in(2)),
                dice.word("asc desc")
            )
        });
        maybe(5, many, &|| {
            format!("{}={}", dice.word("$top $skip"), dice.below(4))
        });
        maybe(3, many, &|| {
            if self.plain {
                "$inlinecount=allpages"
            } else {
                "$count=true"
            }
            .to_owned()
        });
        maybe(5, many && !self.plain, &|| {
            format!("$search={}", dice.word("red blue classified"))
        });
        maybe(6, !self.plain, &|| {
            format!("$compute={} as Extra", self.value(kind, "", false))
        });
        maybe(6, true, &|| format!("$select={}", dice.word("* Id")));
        maybe(2, depth > 0, &|| {
            let (name, target, many) = dice.pick(kind.navigations);
            if self.plain {
                return format!("$expand={name}/{}", dice.pick(KINDS[target].navigations).0);
            }
            let inner = self.options(&KINDS[target], many, depth - 1).join(";");
            if inner.is_empty() {
                format!("$expand={name}")
            } else {
                format!("$expand={name}({inner})")
            }
        });
        options
    }

    fn apply(&self, kind: &Kind) -> String {
        let (dice, (name, target, many)) = (self.dice, self.dice.pick(kind.navigations));
        let method = dice.word("sum max countdistinct");
        let total = format!(
            "aggregate({} with {method} as T,$count as N)",
            self.value(kind, "", false)
        );
        match dice.below(7) {
            0 => total,
            1 => format!("filter({})/{total}", self.condition(kind, "", 1)),
            2 => format!("groupby(({}),{total})", dice.word(kind.texts)),
            3 => format!("aggregate({name}/Id with {method} as T)"),
            4 => format!("topcount(2,{})", self.value(kind, "", false)),
            _ if many => format!(
                "{}({name} as J)/groupby((J/Id))",
                dice.word("join outerjoin")
            ),
            5 => format!("groupby(({name}))"),
            _ => format!(
                "groupby(({name}/{}),{total})",
                dice.word(KINDS[target].texts)
            ),
        }
    }
}
