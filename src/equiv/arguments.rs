//! Formats preloaded words as `-i` arguments. The Rice simulator reads only the first `-i`, so
//! words that are near each other share one. Memory starts as zeros, so zeros between them change
//! nothing.

/// `preloads` holds runs of words, in order of address. At most `max_zeros` are added in all.
pub fn arguments(preloads: &[(i32, Vec<i32>)], max_zeros: usize) -> Vec<String> {
    let (mut arguments, mut zeros_left) = (Vec::new(), max_zeros);
    let mut previous_end: Option<i32> = None;
    for (address, words) in preloads {
        match previous_end.map(|end| (address - end) as usize / 4) {
            Some(gap) if gap <= zeros_left => {
                arguments.extend(vec!["0".to_owned(); gap]);
                zeros_left -= gap;
            }
            _ => arguments.extend(["-i".to_owned(), address.to_string()]),
        }
        arguments.extend(words.iter().map(i32::to_string));
        previous_end = Some(address + 4 * words.len() as i32);
    }
    arguments
}
