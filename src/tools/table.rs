//! Plain-text tables.

/// The first row is the heading. With `figures`, all columns but the first are aligned right.
pub fn table(rows: &[Vec<String>], figures: bool) -> String {
    /// A longer cell pushes its own row out rather than every row.
    const WIDEST: usize = 60;
    let width = |column: usize| {
        let cells = rows.iter().filter_map(|row| row.get(column));
        cells.map(|cell| cell.chars().count()).max().unwrap_or(0)
    };
    let widths: Vec<usize> =
        (0..rows.first().map_or(0, Vec::len)).map(|column| width(column).min(WIDEST)).collect();
    let line = |row: &Vec<String>| {
        let cell = |(column, (cell, &width)): (usize, (&String, &usize))| {
            let is_figure = figures && column > 0;
            if is_figure { format!("{cell:>width$}  ") } else { format!("{cell:<width$}  ") }
        };
        row.iter().zip(&widths).enumerate().map(cell).collect::<String>().trim_end().to_owned()
            + "\n"
    };
    rows.iter().map(line).collect()
}

pub fn heading(titles: &[&str]) -> Vec<Vec<String>> {
    vec![titles.iter().map(|&title| title.to_owned()).collect()]
}
