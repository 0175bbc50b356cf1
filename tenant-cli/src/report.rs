//! An audit's report, for a person at a terminal.

use clap::builder::styling::{AnsiColor, Style};
use tenant_schema::{Finding, Report, Severity};

/// The findings under their tables, then the summary.
pub(crate) fn text(report: &Report, colour: bool) -> String {
    let paint = |style: Style, text: &str| {
        let style = if colour { style } else { Style::new() };
        format!("{style}{}{style:#}", printable(text))
    };
    let mut lines = Vec::new();
    for group in report.findings().chunk_by(|a, b| heading(a) == heading(b)) {
        lines.push(paint(Style::new().bold(), heading(&group[0])));
        for finding in group {
            let label = format!("{}[{}]", finding.severity(), finding.rule());
            let part = finding.object().strip_prefix(heading(finding));
            let part = part.and_then(|rest| rest.strip_prefix('.'));
            lines.push(format!(
                "  {}{}: {}",
                paint(style(finding.severity()), &label),
                printable(&part.map(|name| format!(" {name}")).unwrap_or_default()),
                printable(finding.message())
            ));
            let fix = finding.fix().into_iter().flat_map(str::lines);
            lines.extend(fix.map(|sql| format!("      {}", paint(Style::new().dimmed(), sql))));
        }
        lines.push(String::new());
    }
    let worst = report.findings().iter().map(Finding::severity).max();
    let outcome = worst.filter(|&severity| severity > Severity::Info);
    let outcome = outcome.map_or(AnsiColor::Green.on_default().bold(), style);
    lines.push(paint(outcome, &report.summary()));
    lines.join("\n")
}

fn heading(finding: &Finding) -> &str {
    finding.table().unwrap_or(finding.object())
}

fn style(severity: Severity) -> Style {
    let colour = match severity {
        Severity::Error => AnsiColor::Red,
        Severity::Warning => AnsiColor::Yellow,
        Severity::Info => AnsiColor::Cyan,
    };
    colour.on_default().bold()
}

/// A name in the database could otherwise move the cursor, or forge a line of the report.
fn printable(text: &str) -> String {
    text.replace(char::is_control, "\u{fffd}")
}
