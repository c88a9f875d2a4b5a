//! Cutting a result to a budget of bytes, so that it stays JSON and keeps to its schema. No tree is built of it.

use indexmap::IndexSet;
use serde_json::Value;

use crate::json::{items_of, members_of, quoted, unquote};
use crate::links::Summary;

const MAX_SHOWN_ROWS: usize = 20;
/// The longest list that keeps all its items. A list this short may be a tuple, such as a table and a verdict, of which
/// every item matters.
const MAX_ITEMS_OF_A_TUPLE: usize = 16;
/// No value is cut below this, so that a date, a choice or a file's address stays whole.
const LEAST_BYTES_FOR_A_VALUE: usize = 1024;
/// What a table's summary needs besides its columns and rows.
const SUMMARY_BYTES: usize = 600;
/// A schema that allows only what is there already.
const CLOSED: &Value = &Value::Bool(false);

pub struct Shortener<Keep> {
    /// Is given a whole table, and returns where it can be had.
    keep: Keep,
    pub has_cut_more_than_tables: bool,
}

impl<Keep: FnMut(&str) -> String> Shortener<Keep> {
    pub fn new(keep: Keep) -> Self {
        Self { keep, has_cut_more_than_tables: false }
    }

    /// Shortens a value to about `budget` bytes. `json` is compact, and nests no deeper than the encoder lets it.
    pub fn fit(&mut self, json: &str, schema: &Value, budget: usize) -> String {
        if json.len() <= budget.max(LEAST_BYTES_FOR_A_VALUE) {
            return json.into();
        }
        if let Some(summary) = Summary::at_start_of(json) {
            return self.summary(&summary, budget);
        }
        match json.as_bytes()[0] {
            b'"' => self.text(json, budget),
            b'{' => self.object(json, member_for(schema, "object"), budget),
            b'[' => self.array(json, schema, budget),
            _ => json.into(),
        }
    }

    fn text(&mut self, json: &str, budget: usize) -> String {
        self.has_cut_more_than_tables = true;
        let text = unquote(json).unwrap_or_default();
        let mut room = budget.saturating_sub(64);
        let fits = |character: &char| {
            let size = if character.is_control() {
                6
            } else {
                character.len_utf8() + usize::from("\"\\".contains(*character))
            };
            room.checked_sub(size).map(|left| room = left).is_some()
        };
        let start: String = text.chars().take_while(fits).collect();
        quoted(&format!("{start}… ({} more bytes)", text.len() - start.len()))
    }

    fn array(&mut self, json: &str, schema: &Value, budget: usize) -> String {
        let of_array = member_for(schema, "array");
        let first: Vec<_> = items_of(json).take(MAX_ITEMS_OF_A_TUPLE + 1).collect();
        let is_few = first.len() <= MAX_ITEMS_OF_A_TUPLE;
        let is_row = |item: &&str| item.starts_with('{') && Summary::at_start_of(item).is_none();
        if takes_summary(schema) && first.iter().all(is_row) && (!is_few || has_same_keys(&first)) {
            return self.table(json, budget);
        }
        let least: usize = first.iter().map(|item| 1 + item.len().min(LEAST_BYTES_FOR_A_VALUE)).sum();
        if let Some(room) = budget.checked_sub(2 + least).filter(|_| is_few) {
            let schema_at = |place: usize| of_array["prefixItems"].get(place).unwrap_or(inner(of_array, "items"));
            let items: Vec<_> = first.iter().enumerate().map(|(place, item)| (*item, schema_at(place))).collect();
            return format!("[{}]", self.share(&items, room).join(","));
        }
        self.has_cut_more_than_tables = true;
        self.first_items(json, inner(of_array, "items"), budget, usize::MAX)
    }

    fn table(&mut self, json: &str, budget: usize) -> String {
        let names: IndexSet<_> = items_of(json).take(1000).flat_map(members_of).map(|(name, _)| name).collect();
        let columns = &format!("[{}]", names.into_iter().collect::<Vec<_>>().join(","));
        let row_count = &items_of(json).count().to_string();
        let url = &quoted(&(self.keep)(json));
        self.summary(&Summary { columns, row_count, rows: json, url }, budget)
    }

    /// Shortens a link's summary. Its `url` has the whole table, so nothing is lost by showing fewer columns and rows.
    fn summary(&mut self, whole: &Summary, budget: usize) -> String {
        let mut room = budget.saturating_sub(SUMMARY_BYTES) / 2;
        let fits = |name: &&str| room.checked_sub(name.len() + 1).map(|left| room = left).is_some();
        let columns = &format!("[{}]", items_of(whole.columns).take_while(fits).collect::<Vec<_>>().join(","));
        let had_cut = self.has_cut_more_than_tables;
        let for_rows = budget.saturating_sub(SUMMARY_BYTES + columns.len());
        let rows = &self.first_items(whole.rows, CLOSED, for_rows, MAX_SHOWN_ROWS);
        self.has_cut_more_than_tables = had_cut;
        Summary { columns, rows, ..*whole }.to_json()
    }

    /// Whole items, or else the first one cut.
    fn first_items(&mut self, json: &str, of_items: &Value, budget: usize, most: usize) -> String {
        let mut room = budget.saturating_sub(2);
        let fits = |item: &&str| room.checked_sub(item.len() + 1).map(|left| room = left).is_some();
        let shown: Vec<_> = items_of(json).take(most).take_while(fits).collect();
        match items_of(json).next().filter(|_| shown.is_empty()) {
            Some(first) => format!("[{}]", self.fit(first, of_items, budget.saturating_sub(2))),
            None => format!("[{}]", shown.join(",")),
        }
    }

    fn object(&mut self, json: &str, schema: &Value, budget: usize) -> String {
        let is_required = |key: &str| {
            let mut required = schema["required"].as_array().into_iter().flatten();
            unquote(key).is_some_and(|key| required.any(|name| *name == *key))
        };
        let mut room = budget.saturating_sub(2);
        let mut members = Vec::new();
        for (key, value) in members_of(json) {
            let least = key.len() + 2 + value.len().min(LEAST_BYTES_FOR_A_VALUE);
            if least <= room || is_required(key) {
                room = room.saturating_sub(least);
                members.push((key, value));
            } else {
                self.has_cut_more_than_tables = true;
            }
        }
        let schema_of = |key| {
            let declared = unquote(key).and_then(|key| schema["properties"].get(&*key));
            declared.unwrap_or(inner(schema, "additionalProperties"))
        };
        let values: Vec<_> = members.iter().map(|(key, value)| (*value, schema_of(key))).collect();
        let shown = members.iter().zip(self.share(&values, room)).map(|((key, _), value)| format!("{key}:{value}"));
        format!("{{{}}}", shown.collect::<Vec<_>>().join(","))
    }

    /// Shortens several values to fit together. The small values stay whole, and the large ones share `room`, which is
    /// what is left beyond the least for each.
    fn share(&mut self, values: &[(&str, &Value)], mut room: usize) -> Vec<String> {
        let mut by_size: Vec<_> = (0..values.len()).collect();
        by_size.sort_by_key(|&place| values[place].0.len());
        let mut shown = vec![String::new(); values.len()];
        for (done, &place) in by_size.iter().enumerate() {
            let (value, schema) = values[place];
            shown[place] = self.fit(value, schema, LEAST_BYTES_FOR_A_VALUE + room / (values.len() - done));
            room = room.saturating_sub(shown[place].len().saturating_sub(LEAST_BYTES_FOR_A_VALUE));
        }
        shown
    }
}

fn has_same_keys(objects: &[&str]) -> bool {
    let keys_of = |object| members_of(object).map(|(key, _)| key);
    objects.windows(2).all(|pair| keys_of(pair[0]).eq(keys_of(pair[1])))
}

fn alternatives(schema: &Value) -> Vec<&Value> {
    schema["anyOf"].as_array().map_or_else(|| vec![schema], |members| members.iter().flat_map(alternatives).collect())
}

fn is_open(schema: &Value) -> bool {
    schema != CLOSED && schema["type"].is_null() && schema["enum"].is_null()
}

fn is_summary(schema: &Value) -> bool {
    schema["title"] == "LargeTable"
}

fn takes_summary(schema: &Value) -> bool {
    alternatives(schema).into_iter().any(|member| is_open(member) || is_summary(member))
}

/// The one alternative that a value of this type can be.
fn member_for<'a>(schema: &'a Value, kind: &str) -> &'a Value {
    let mut fitting = alternatives(schema);
    fitting.retain(|member| is_open(member) || (member["type"] == kind && !is_summary(member)));
    if let [only] = fitting[..] { only } else { CLOSED }
}

fn inner<'a>(schema: &'a Value, keyword: &str) -> &'a Value {
    if schema == CLOSED { CLOSED } else { &schema[keyword] }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use serde_json::json;

    use super::*;

    fn large_value() -> impl Strategy<Value = Value> {
        let text = (r#"[a"\\é\n😀]{1,3}"#, 0..3000usize).prop_map(|(part, times)| Value::from(part.repeat(times)));
        prop_oneof![text, any::<i32>().prop_map(Value::from)].prop_recursive(3, 12, 4, |inner| {
            let repeated = (inner.clone(), 0..12usize).prop_map(|(item, times)| Value::from(vec![item; times]));
            prop_oneof![repeated, prop::collection::vec(("[a-z]{1,4}", inner), 0..5).prop_map(Value::from_iter)]
        })
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn any_result_becomes_json_within_the_budget(value in large_value(), budget in 4096..9000usize) {
            let shown = Shortener::new(|_| "address".into()).fit(&value.to_string(), &json!({}), budget);
            prop_assert!(serde_json::from_str::<Value>(&shown).is_ok());
            prop_assert!(shown.len() <= budget + LEAST_BYTES_FOR_A_VALUE, "{} bytes", shown.len());
        }
    }

    #[test]
    fn a_small_item_is_kept_beside_a_large_one() {
        let result = json!([vec![json!({"n": 1}); 5000], "verdict"]).to_string();
        let shown = Shortener::new(|_| "address".into()).fit(&result, &json!({}), 4096);
        let shown: Value = serde_json::from_str(&shown).unwrap();
        assert_eq!((&shown[0]["row_count"], &shown[1]), (&json!(5000), &json!("verdict")));
    }

    #[test]
    fn a_list_stays_a_list_where_the_schema_has_no_summary() {
        let rows = json!(vec![json!({"n": 1}); 5000]).to_string();
        assert!(Shortener::new(|_| "address".into()).fit(&rows, &json!({"type": "array"}), 4096).starts_with('['));
    }
}
