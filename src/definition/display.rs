//! `display`: MongoDB-style filters that show or hide a property.

use serde_json::Value;

use super::place::{Checked, Place};

const JOINERS: [&str; 3] = ["$and", "$or", "$nor"];

pub fn check_display(display: &Place) -> Checked {
    display.optional(&["show", "hide"], check_filter)
}

fn check_filter(filter: &Place) -> Checked {
    for (key, condition) in filter.members()? {
        if JOINERS.contains(&key) {
            condition.each(check_filter)?;
        } else if key.starts_with('$') {
            return condition.fail("is not allowed here; use a sibling's name, $and, $or or $nor");
        } else if condition.value.as_object().is_some_and(|keys| keys.keys().any(|key| key.starts_with('$'))) {
            check_operators(&condition)?;
        }
    }
    Ok(())
}

fn check_operators(condition: &Place) -> Checked {
    condition.members()?.iter().try_for_each(|(operator, operand)| match *operator {
        "$eq" | "$ne" | "$gt" | "$gte" | "$lt" | "$lte" => Ok(()),
        "$in" | "$nin" => operand.list().map(drop),
        "$exists" => operand.boolean().map(drop),
        "$regex" | "$options" => operand.string().map(drop),
        "$size" => operand.count(),
        "$mod" => {
            operand.ensure(operand.list()?.len() == 2, "must be [divisor, remainder]").and(operand.each(Place::number))
        }
        _ => operand
            .fail("is not an operator; use $eq $ne $gt $gte $lt $lte $in $nin $exists $regex $options $mod $size"),
    })
}

/// Returns the filter with each sibling that it mentions under its name in the form.
pub fn rename_siblings(filter: &Value, rename: &dyn Fn(&str) -> String) -> Value {
    let Some(conditions) = filter.as_object() else { return filter.clone() };
    let renamed = |(key, condition): (&String, &Value)| match (condition, key.split_once('.')) {
        (Value::Array(filters), _) if JOINERS.contains(&key.as_str()) => {
            (key.clone(), filters.iter().map(|filter| rename_siblings(filter, rename)).collect())
        }
        (_, Some((sibling, rest))) => (format!("{}.{rest}", rename(sibling)), condition.clone()),
        (_, None) => (rename(key), condition.clone()),
    };
    Value::Object(conditions.iter().map(renamed).collect())
}

/// Lists the names that a filter looks at, without any path into them.
pub fn siblings_in(filter: &Value) -> Vec<&str> {
    let mut siblings = Vec::new();
    for (key, condition) in filter.as_object().into_iter().flatten() {
        match condition {
            Value::Array(filters) if JOINERS.contains(&key.as_str()) => {
                siblings.extend(filters.iter().flat_map(siblings_in));
            }
            _ => siblings.extend(key.split('.').next()),
        }
    }
    siblings
}
