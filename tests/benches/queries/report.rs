use serde_json::{Value, json};

use crate::client::{Orm, Variant, Workload};

pub struct Row {
    pub orm: Orm,
    pub workload: Workload,
    pub link_ms: u32,
    pub variant: Variant,
    pub round_trips: u64,
    pub median_us: f64,
}

/// The rows of each ORM, workload and link: one for each variant, `plain` first.
pub fn groups(rows: &[Row]) -> &[[Row; Variant::ALL.len()]] {
    rows.as_chunks().0
}

pub fn json(rows: &[Row]) -> Value {
    let object = |row: &Row| {
        json!({
            "orm": row.orm.name(),
            "workload": row.workload.name(),
            "link_ms": row.link_ms,
            "variant": row.variant.name(),
            "round_trips": row.round_trips,
            "median_us": (row.median_us * 10.0).round() / 10.0,
        })
    };
    rows.iter().map(object).collect()
}

pub fn table(rows: &[Row]) -> String {
    let mut lines = vec![
        "Time as a ratio to `plain`, with round trips in brackets.\n".to_owned(),
        "| ORM          | workload    | link | plain, µs | recipe   | session  | transaction | fast     | target          |".to_owned(),
        "|--------------|-------------|------|-----------|----------|----------|-------------|----------|-----------------|".to_owned(),
    ];
    for [plain, recipe, session, transaction, fast] in groups(rows) {
        let cell = |row: &Row| {
            format!(
                "{:.2} ({})",
                row.median_us / plain.median_us,
                row.round_trips
            )
        };
        lines.push(format!(
            "| {:12} | {:11} | {} ms | {:9} | {} | {} | {:11} | {} | {:15} |",
            plain.orm.name(),
            plain.workload.name(),
            plain.link_ms,
            format!("{:.0} ({})", plain.median_us, plain.round_trips),
            cell(recipe),
            cell(session),
            cell(transaction),
            cell(fast),
            verdict(plain, recipe, fast)
        ));
    }
    lines.join("\n") + "\n"
}

fn verdict(plain: &Row, recipe: &Row, fast: &Row) -> String {
    let word = |is_met: bool| if is_met { "met" } else { "MISSED" };
    let limit = match (fast.workload, fast.link_ms) {
        (Workload::Throughput, _) => {
            let gain = recipe.median_us / fast.median_us;
            return format!("{}: {gain:.1}× recipe", word(gain >= 2.5));
        }
        (Workload::Transaction, 0) => return String::new(),
        (_, 0) => 1.20,
        _ => 1.05,
    };
    let is_met = fast.median_us / plain.median_us <= limit && fast.round_trips <= plain.round_trips;
    format!("{}: ≤ {limit:.2}", word(is_met))
}
