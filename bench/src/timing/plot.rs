//! Histograms of the errors in SVG, with both axes on a log scale.

use super::results::{Results, Row};

/// The powers of ten of microseconds that the errors span, and the bins in each.
const DECADES: (i32, i32) = (-2, 4);
const BINS: i32 = 5;
/// The powers of ten that the shares span.
const SHARES: i32 = 5;
const PANEL: (f64, f64) = (640.0, 150.0);
const LEFT: f64 = 70.0;
/// Told apart without colour too, by their dashes.
const STYLES: [(&str, &str); 7] = [
    ("#0072b2", "none"),
    ("#56b4e9", "8 3"),
    ("#555555", "2 3"),
    ("#e69f00", "12 3 2 3"),
    ("#d55e00", "5 5"),
    ("#009e73", "14 4"),
    ("#cc79a7", "1 5"),
];

/// The upper bound of each bin in microseconds.
pub fn bounds() -> Vec<f64> {
    (DECADES.0 * BINS + 1..=DECADES.1 * BINS)
        .map(|bin| 10f64.powf(f64::from(bin) / f64::from(BINS)))
        .collect()
}

/// A panel for each cycle, with the first size of frame and the first load that were measured.
pub fn histograms(results: &Results) -> String {
    let kind = |row: &Row| (row.case.size, row.case.load);
    let first = results.measured().next().map(kind);
    let rows = Vec::from_iter(results.measured().filter(|row| Some(kind(row)) == first));
    let (mut names, mut cycles) = (Vec::new(), Vec::new());
    for Row { case, .. } in &rows {
        names.extend((!names.contains(&&case.name)).then_some(&case.name));
        cycles.extend((!cycles.contains(&case.ticks)).then_some(case.ticks));
    }
    let stroke = |name: &String| {
        let (colour, dashes) =
            STYLES[names.iter().position(|it| *it == name).unwrap_or(0) % STYLES.len()];
        format!(r#"fill="none" stroke="{colour}" stroke-width="2" stroke-dasharray="{dashes}""#)
    };

    let step = PANEL.1 + 60.0;
    let (width, height) = (LEFT + PANEL.0 + 160.0, step * cycles.len() as f64 + 30.0);
    let mut svg = format!(
        r#"<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {width} {height}" font-family="sans-serif" font-size="12">
<rect width="100%" height="100%" fill="white"/>
"#
    );
    for (place, name) in names.iter().enumerate() {
        let (x, y) = (LEFT + PANEL.0 + 20.0, 45 + 20 * place);
        svg += &format!("<path d=\"M{x} {y}h36\" {}/>", stroke(name));
        svg += &text(
            x + 42.0,
            y as f64 + 4.0,
            "start",
            &name.replace('&', "&amp;").replace('<', "&lt;"),
        );
    }
    for (place, ticks) in cycles.iter().enumerate() {
        svg += &format!(
            "<g transform=\"translate({LEFT} {})\">\n{}",
            35.0 + step * place as f64,
            axes()
        );
        let rows = Vec::from_iter(rows.iter().filter(|row| row.case.ticks == *ticks));
        let case = &rows[0].case;
        let title = format!("{:?} frames, {:?}", case.size, case.load).to_lowercase();
        svg += &text(
            0.0,
            -10.0,
            "start",
            &format!("Share of the intervals by their error: cycle {:?}, {title}", case.cycle()),
        );
        for row in rows {
            svg += &format!(
                "<path d=\"{}\" {}/>\n",
                outline(&row.intervals().counts(&bounds())),
                stroke(&row.case.name)
            );
        }
        svg += "</g>\n";
    }
    svg + "</svg>\n"
}

fn text(x: f64, y: f64, anchor: &str, words: &str) -> String {
    format!("<text x=\"{x:.0}\" y=\"{y:.0}\" text-anchor=\"{anchor}\">{words}</text>\n")
}

fn axes() -> String {
    let (mut grid, mut labels) = (String::new(), String::new());
    for power in DECADES.0..=DECADES.1 {
        let x = PANEL.0 * f64::from(power - DECADES.0) / f64::from(DECADES.1 - DECADES.0);
        grid += &format!("M{x:.0} 0v{}", PANEL.1);
        labels += &text(x, PANEL.1 + 16.0, "middle", &format!("{} µs", 10f64.powi(power)));
    }
    for power in 0..=SHARES {
        let y = PANEL.1 * f64::from(power) / f64::from(SHARES);
        grid += &format!("M0 {y:.0}h{}", PANEL.0);
        labels += &text(-8.0, y + 4.0, "end", &format!("{} %", 10f64.powi(2 - power)));
    }
    format!("<path d=\"{grid}\" stroke=\"#e0e0e0\"/>\n{labels}")
}

/// Empty bins stay blank, or they would look like a tail.
fn outline(counts: &[u64]) -> String {
    let (total, mut path) = (counts.iter().sum::<u64>() as f64, String::new());
    let x = |bin: usize| PANEL.0 * bin as f64 / counts.len() as f64;
    for (bin, &count) in counts.iter().enumerate().filter(|(_, count)| **count > 0) {
        if bin == 0 || counts[bin - 1] == 0 {
            path += &format!("M{:.0} {}", x(bin), PANEL.1);
        }
        let depth = (-(count as f64 / total).log10() / f64::from(SHARES)).min(1.0);
        path += &format!("V{:.0}H{:.0}", PANEL.1 * depth, x(bin + 1));
        if counts.get(bin + 1).is_none_or(|next| *next == 0) {
            path += &format!("V{}", PANEL.1);
        }
    }
    path
}
