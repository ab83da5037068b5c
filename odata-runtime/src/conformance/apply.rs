//! Generates `$apply`, and the options that work on its result.

use super::expressions::STRING;
use super::generator::Generator;
use super::values::is_number;
use crate::model::StructId;

/// The text of some transformations, and the paths of the values that their output has.
struct GeneratedGroups {
    text: String,
    grouping_paths: Vec<String>,
    /// The aliases of the aggregates that are numbers.
    numbers: Vec<String>,
}

impl Generator<'_> {
    /// `$apply` and some further options, each as `$name=value`.
    pub(super) fn apply_options(&self, ty: StructId) -> Vec<String> {
        let mut steps = Vec::new();
        while self.one_in(2) && steps.len() < 3 {
            steps.extend(self.selection(ty));
        }
        let mut options = Vec::new();
        match self.below(10) {
            0 => {
                let branch = || match self.keep_one_in(3, self.selection(ty)) {
                    Some(selection) => selection,
                    None => self.groups(ty).text,
                };
                steps.push(format!("concat({},{})", branch(), branch()));
            }
            1 => steps.extend(self.selection_in_each_group(ty)),
            2 => options.extend(self.orderby(ty).map(|order| format!("$orderby={order}"))),
            3 => steps.extend(self.aggregated_join(ty)),
            4 => steps.extend(self.rollup(ty)),
            _ => {
                let groups = self.groups(ty);
                steps.push(groups.text.clone());
                self.continue_with_groups(&groups, &mut steps, &mut options);
            }
        }
        if steps.is_empty() {
            steps.push("identity".to_owned());
        }
        options.push(format!("$apply={}", steps.join("/")));
        for option in ["$top=3", "$skip=1", "$count=true"] {
            options.extend(self.one_in(5).then(|| option.to_owned()));
        }
        options
    }

    /// A transformation that keeps some of the entities, or sorts them.
    fn selection(&self, ty: StructId) -> Option<String> {
        Some(match self.below(9) {
            0 | 1 => format!("filter({})", self.condition(ty, "", 1)),
            2 => format!("orderby({})", self.orderby(ty)?),
            3 => self.selection_by_total(ty)?,
            4 => {
                // No store is given this function, so all that follows is evaluated on its rows.
                let path = self.scalar_path(ty, "", 1)?.text;
                format!("filter(not hassubset([null],[{path}]))")
            }
            5 => {
                let path = self.scalar_path_where(ty, "", |kind| kind == STRING)?.text;
                let pattern = self.pick_word("'^[A-M]' 'a.*e','i' '^.{3,4}$' '[^a-z]$' '^(a|B)?$'");
                format!("filter(matchesPattern({path},{pattern}))")
            }
            _ => self.range_by(&self.scalar_path(ty, "", 1)?.text),
        })
    }

    /// A transformation that keeps entities by how a number compares with that of all the others.
    fn selection_by_total(&self, ty: StructId) -> Option<String> {
        let number = self.scalar_path_where(ty, "", is_number)?.text;
        let amount = self.pick_word("1 40 100");
        Some(match self.below(3) {
            0 => {
                let method = self.pick_word("average min max");
                format!("filter({number} ge $these/aggregate({number} with {method}))")
            }
            _ => {
                let name = self.pick_word("topsum bottomsum toppercent bottompercent");
                format!("{name}({amount},{number})")
            }
        })
    }

    /// A `join`, and groups of its output.
    fn aggregated_join(&self, ty: StructId) -> Option<String> {
        let navigation = self.pick_navigation(ty, |navigation| navigation.collection)?;
        let path = || match self.below(2) {
            0 => self.scalar_path(ty, "", 1),
            _ => self.scalar_path(navigation.target, "Joined/", 1),
        };
        let number = self.scalar_path_where(navigation.target, "Joined/", is_number)?;
        Some(format!(
            "{}({} as Joined)/groupby(({}),aggregate(\
                $count as Rows,{} with {} as Total,{} with max as Most))",
            self.pick_word("join join outerjoin"),
            navigation.name,
            path()?.text,
            number.text,
            self.pick_word("sum average countdistinct"),
            path()?.text,
        ))
    }

    fn rollup(&self, ty: StructId) -> Option<String> {
        let coarse = self.scalar_path(ty, "", 2)?.text;
        let fine = self.scalar_path(ty, "", 2)?.text;
        let (aggregate, _) = self.aggregate_expression(ty);
        Some(format!(
            "groupby((rollup({coarse},{fine})),aggregate({aggregate} as Total))"
        ))
    }

    /// Transformations that keep a range of the members, most often in the order of a value.
    fn range_by(&self, value: &str) -> String {
        let count = self.below(5);
        match self.below(5) {
            0 => format!("{}({count})", self.pick_word("top skip")),
            1 => format!("orderby({value} desc)/skip(1)/top({count})"),
            _ => format!(
                "{}({count},{value})",
                self.pick_word("topcount bottomcount")
            ),
        }
    }

    fn selection_in_each_group(&self, ty: StructId) -> Option<String> {
        let group = self.scalar_path(ty, "", 2)?.text;
        let range = self.range_by(&self.scalar_path(ty, "", 1)?.text);
        let total = if self.one_in(3) {
            "/aggregate($count as Kept)"
        } else {
            ""
        };
        Some(format!("groupby(({group}),{range}{total})"))
    }

    /// One `aggregate` or `groupby`.
    fn groups(&self, ty: StructId) -> GeneratedGroups {
        let mut items = Vec::new();
        let mut numbers = Vec::new();
        for position in 0..=self.below(2) {
            let alias = format!("Result{position}");
            let (expr, is_number) = self.aggregate_expression(ty);
            items.push(format!("{expr} as {alias}"));
            numbers.extend(is_number.then_some(alias));
        }
        let aggregate = format!("aggregate({})", items.join(","));
        let paths = self.one_or_two(|| Some(self.scalar_path(ty, "", 2)?.text));
        let (text, paths) = match (paths, self.below(6)) {
            (Some(paths), 0) => {
                numbers.clear();
                (format!("groupby(({paths}))"), paths)
            }
            (Some(paths), 1..=4) => (format!("groupby(({paths}),{aggregate})"), paths),
            _ => (aggregate, String::new()),
        };
        GeneratedGroups {
            text,
            grouping_paths: paths.split_terminator(',').map(str::to_owned).collect(),
            numbers,
        }
    }

    /// An aggregate expression, perhaps across a navigation property, and whether it is sure to
    /// give a number.
    fn aggregate_expression(&self, ty: StructId) -> (String, bool) {
        let navigation = self.pick_navigation(ty, |navigation| navigation.collection);
        let (prefix, ty) = match self.keep_one_in(3, navigation) {
            Some(navigation) => (format!("{}/", navigation.name), navigation.target),
            None => (String::new(), ty),
        };
        let (path, methods, is_number) = match self.below(5) {
            0 => (None, "", true),
            1 | 2 => (
                self.scalar_path_where(ty, &prefix, is_number),
                "sum sum average",
                true,
            ),
            _ => (
                self.scalar_path(ty, &prefix, 1),
                "min max countdistinct",
                false,
            ),
        };
        match path {
            Some(path) => (
                format!("{} with {}", path.text, self.pick_word(methods)),
                is_number,
            ),
            None => (format!("{prefix}$count"), true),
        }
    }

    /// Adds transformations and options that filter, sort or regroup some groups.
    fn continue_with_groups(
        &self,
        groups: &GeneratedGroups,
        steps: &mut Vec<String>,
        options: &mut Vec<String>,
    ) {
        let value = || self.pick(groups.grouping_paths.iter().chain(&groups.numbers));
        let condition = || match self.pick(&groups.numbers) {
            Some(number) => Some(format!("{number} {} 1", self.pick_word("gt le ne"))),
            None => Some(format!("{} ne null", value()?)),
        };
        while self.one_in(2) && steps.len() < 6 {
            steps.extend(match self.below(3) {
                0 => condition().map(|condition| format!("filter({condition})")),
                _ => value().map(|value| self.range_by(value)),
            });
        }
        let total = match self.pick(&groups.numbers) {
            Some(number) => format!(
                "aggregate({number} with {} as Total)",
                self.pick_word("sum max")
            ),
            None => "aggregate($count as Total)".to_owned(),
        };
        match (self.below(8), groups.grouping_paths.first()) {
            (0, _) => steps.push(format!("concat({total},top(2))")),
            (1, Some(path)) => steps.push(format!("groupby(({path}),{total})")),
            (2 | 3, _) => {
                options.extend(condition().map(|condition| format!("$filter={condition}")))
            }
            (4..=6, _) => options.extend(value().map(|value| format!("$orderby={value} desc"))),
            _ => {}
        }
    }
}
