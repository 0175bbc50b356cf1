//! The primary-key read over the 1 ms link, as bars.

use crate::client::{Variant, Workload};
use crate::report::{Row, groups};

const LEFT: f64 = 210.0;
const PER_RATIO: f64 = 90.0;
const BAR: usize = 20;

pub fn svg(rows: &[Row]) -> String {
    let text = |x: f64, y: usize, more: &str, words: &str| {
        format!(r#"<text x="{x:.0}" y="{y}"{more}>{words}</text>"#)
    };
    let bold = r#" font-weight="bold""#;
    let title = "Time of a primary-key read over a 1 ms link, against a hand-written filter";
    let (mut shapes, mut y) = (vec![text(16.0, 26, bold, title)], 44);
    let shown = groups(rows)
        .iter()
        .filter(|[plain, ..]| plain.workload == Workload::PkRead && plain.link_ms == 1);
    for group @ [plain, ..] in shown {
        shapes.push(text(16.0, y + 13, bold, plain.orm.name()));
        for row in group {
            let ratio = row.median_us / plain.median_us;
            let width = ratio * PER_RATIO;
            let fill = if matches!(row.variant, Variant::Fast | Variant::Transaction) {
                "#1f6feb"
            } else {
                "#9aa4b2"
            };
            let trips = if row.round_trips == 1 {
                "trip"
            } else {
                "trips"
            };
            shapes.extend([
                text(
                    LEFT - 8.0,
                    y + 13,
                    r#" text-anchor="end""#,
                    row.variant.name(),
                ),
                format!(
                    r#"<rect x="{LEFT}" y="{y}" width="{width:.1}" height="{}" fill="{fill}"/>"#,
                    BAR - 4
                ),
                text(
                    LEFT + width + 6.0,
                    y + 13,
                    "",
                    &format!("{ratio:.2}×, {} round {trips}", row.round_trips),
                ),
            ]);
            y += BAR;
        }
        y += BAR / 2;
    }
    format!(
        "<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"740\" height=\"{y}\" font-family=\"sans-serif\" font-size=\"13\" fill=\"#1f2328\">\n\
         <title>{title}</title>\n<rect width=\"740\" height=\"{y}\" fill=\"#fff\"/>\n{}\n</svg>\n",
        shapes.join("\n")
    )
}
