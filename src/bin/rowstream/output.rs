//! The results as text and as JSON.

use std::time::Duration;

use indicatif::HumanCount;
use rowstream::transfer::{Comparison, Difference, DryRun, Report, TableComparison, TableReport};
use serde_json::{Value, json};

/// A message with the command's flags in place of the library's options.
pub fn with_flags(message: &impl ToString) -> String {
    const RENAMED: [(&str, &str); 9] = [
        ("DecimalMark::Point", "a decimal point"),
        ("DecimalMark::Comma", "a decimal comma"),
        ("DateOrder::DayFirst", "the day first"),
        ("DateOrder::MonthFirst", "the month first"),
        ("DateOrder::YearFirst", "the year first"),
        ("Transfer::filter", "--where"),
        ("Transfer::rename", "--as"),
        ("Transfer::query", "--sql"),
        ("ArrowOptions::column", "--type"),
    ];
    let mut text =
        RENAMED.iter().fold(message.to_string(), |text, (option, flag)| text.replace(option, flag));
    for owner in ["Transfer::", "SourceFiles::", "Export::", "Format::", "Csv::", "Json::", "Xml::"]
    {
        while let Some(start) = text.find(owner) {
            let rest = &text[start + owner.len()..];
            let name = rest
                .split(|c: char| !c.is_ascii_lowercase() && c != '_')
                .next()
                .unwrap_or_default();
            text.replace_range(
                start..start + owner.len() + name.len(),
                &format!("--{}", name.replace('_', "-")),
            );
        }
    }
    text
}

/// Keeps a name or a value from beginning a line of its own, or from steering the terminal.
pub fn printable(text: &str) -> String {
    text.chars()
        .map(|c| if c.is_control() { c.escape_debug().to_string() } else { c.into() })
        .collect()
}

/// Lines up the cells, those of the first column to the left and the others to the right.
pub fn table(rows: &[Vec<String>]) -> String {
    let width = |at: usize| rows.iter().map(|row| row[at].chars().count()).max().unwrap_or(0);
    let widths = Vec::from_iter((0..rows[0].len()).map(width));
    let line = |row: &Vec<String>| {
        let others =
            row.iter().zip(&widths).skip(1).map(|(cell, width)| format!("  {cell:>width$}"));
        format!("{:<1$}{2}\n", row[0], widths[0], String::from_iter(others))
    };
    rows.iter().map(line).collect()
}

fn names(source: &str, target: &str) -> String {
    printable(&if source == target { source.into() } else { format!("{source} -> {target}") })
}

pub fn list(heading: &str, lines: &[String], before: &str) -> String {
    let items =
        String::from_iter(lines.iter().map(|line| format!("{before}  {}\n", printable(line))));
    if lines.is_empty() { items } else { format!("\n{before}{heading}:\n{items}") }
}

pub fn report(report: &Report, elapsed: Duration) -> String {
    let total = |count: fn(&TableReport) -> u64| report.tables.iter().map(count).sum();
    let (written, skipped) =
        (total(|table| table.counts.written), total(|table| table.counts.skipped));
    if report.was_done {
        let (written, skipped) = (HumanCount(written), HumanCount(skipped));
        return format!(
            "This copy is done: an earlier run wrote {written} rows and skipped {skipped}. To copy again, use --mode.\n"
        );
    }
    let row = |name: String, written, skipped, time: Duration| {
        vec![
            name,
            HumanCount(written).to_string(),
            HumanCount(skipped).to_string(),
            format!("{:.2} s", time.as_secs_f64()),
        ]
    };
    let mut rows = vec![["table", "rows", "skipped", "time"].map(String::from).into()];
    for TableReport { source, target, counts, elapsed, .. } in &report.tables {
        rows.push(row(names(source, target), counts.written, counts.skipped, *elapsed));
    }
    rows.push(row("total".into(), written, skipped, elapsed));
    let mut warnings = Vec::from_iter(report.warnings.iter().map(with_flags));
    warnings.extend(
        (skipped > 0)
            .then(|| "the skipped rows are listed in the target's table rowstream_skips".into()),
    );
    table(&rows) + &list("Not carried", &report.not_carried, "") + &list("Warnings", &warnings, "")
}

pub fn report_json(report: &Report, elapsed: Duration) -> String {
    let table = |table: &TableReport| {
        json!({
            "source": table.source,
            "target": table.target,
            "created": table.is_created,
            "read": table.counts.read,
            "written": table.counts.written,
            "skipped": table.counts.skipped,
            "seconds": table.elapsed.as_secs_f64(),
        })
    };
    line(&json!({
        "tables": Value::from_iter(report.tables.iter().map(table)),
        "not_carried": report.not_carried,
        "warnings": Vec::from_iter(report.warnings.iter().map(with_flags)),
        "already_done": report.was_done,
        "seconds": elapsed.as_secs_f64(),
    }))
}

pub fn export(file: &str, rows: u64, elapsed: Duration) -> String {
    format!(
        "{} rows written to {} in {:.2} s\n",
        HumanCount(rows),
        printable(file),
        elapsed.as_secs_f64()
    )
}

pub fn export_json(file: &str, rows: u64, elapsed: Duration) -> String {
    line(&json!({ "file": file, "rows": rows, "seconds": elapsed.as_secs_f64() }))
}

pub fn dry_run(plan: &DryRun) -> String {
    plan.sql.clone() + &list("Not carried", &plan.not_carried, "-- ")
}

pub fn dry_run_json(plan: &DryRun) -> String {
    line(&json!({ "sql": plan.sql, "not_carried": plan.not_carried }))
}

pub fn comparison(found: &Comparison) -> String {
    let mut rows = vec![["table", "source rows", "target rows", "result"].map(String::from).into()];
    let mut differences = Vec::new();
    for TableComparison { source, target, source_rows, target_rows, differences: own, .. } in
        &found.tables
    {
        let result = if own.is_empty() { "equal" } else { "differs" };
        rows.push(vec![
            names(source, target),
            HumanCount(*source_rows).to_string(),
            HumanCount(*target_rows).to_string(),
            result.into(),
        ]);
        differences.extend(own.iter().map(|difference| format!("{source}: {difference}")));
    }
    table(&rows) + &list("The first differences", &differences, "")
}

pub fn comparison_json(found: &Comparison) -> String {
    let difference = |difference: &Difference| match difference {
        Difference::MissingTable => json!({ "kind": "missing_table" }),
        Difference::MissingColumn(column) => json!({ "kind": "missing_column", "column": column }),
        Difference::MissingRow(key) => json!({ "kind": "missing_row", "key": key }),
        Difference::ExtraRow(key) => json!({ "kind": "extra_row", "key": key }),
        Difference::ChangedRow { key, values, .. } => {
            let values = values.iter().map(|value| json!({ "column": value.column, "source": value.source, "target": value.target }));
            json!({ "kind": "changed_row", "key": key, "values": Value::from_iter(values) })
        }
        other => json!({ "kind": "other", "text": other.to_string() }),
    };
    let table = |table: &TableComparison| {
        json!({
            "source": table.source,
            "target": table.target,
            "source_rows": table.source_rows,
            "target_rows": table.target_rows,
            "equal": table.differences.is_empty(),
            "differences": Value::from_iter(table.differences.iter().map(difference)),
        })
    };
    line(
        &json!({ "equal": found.is_equal(), "tables": Value::from_iter(found.tables.iter().map(table)) }),
    )
}

pub fn error_json(message: &str) -> String {
    line(&json!({ "error": message }))
}

pub fn line(json: &Value) -> String {
    format!("{json:#}\n")
}
