//! Shrinks a failing program by deleting lines, in ever smaller chunks.

pub fn shrink(text: &str, still_fails: impl Fn(&str) -> bool) -> String {
    let mut lines: Vec<&str> = text.lines().collect();
    let mut chunk = lines.len() / 2;
    while chunk > 0 {
        let (before, mut end) = (lines.len(), lines.len());
        while end > 0 {
            let start = end.saturating_sub(chunk);
            let without = [&lines[..start], &lines[end..]].concat();
            let shrinks = still_fails(&without.join("\n"));
            if shrinks {
                lines = without;
            }
            end = if shrinks || chunk > 3 { start } else { end - 1 };
        }
        if chunk > 1 || lines.len() == before {
            chunk = if chunk > 4 { chunk / 2 } else { chunk - 1 };
        }
    }
    lines.join("\n") + "\n"
}
