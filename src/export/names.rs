//! Column names for formats that find a column by its name.

use std::collections::HashSet;

/// The names, with `_2`, `_3` and so on after those that repeat an earlier one.
pub(super) fn distinct(names: &[String]) -> Vec<String> {
    let mut taken: HashSet<_> = names.iter().cloned().collect();
    let mut seen = HashSet::new();
    let rename = |name| {
        if seen.insert(name) {
            return String::clone(name);
        }
        let mut numbered = (2_u64..).map(|number| format!("{name}_{number}"));
        numbered.find(|other| taken.insert(other.clone())).unwrap_or_default()
    };
    names.iter().map(rename).collect()
}
