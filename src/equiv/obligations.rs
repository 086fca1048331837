//! What must hold for one run to be a legal optimization of another, along one path.
//!
//! Wherever the original gets as far as printing something, or ending, the optimized program must
//! get as far and do the same. After the original has faulted, anything is allowed.

use rustc_hash::FxHashSet;

use super::binary::Binary;
use super::execute::Event;
use super::inputs::World;
use super::model::Style;
use super::terms::{FALSE, TRUE, Term};

pub struct Obligations {
    /// The conditions under which the original does not fault, in order.
    pub needs: Vec<Term>,
    /// The conditions to prove, each with how many of the needs it may assume. Those that trivially
    /// hold are left out.
    pub claims: Vec<(usize, Term)>,
}

/// A run's events, and whether it came to the end of what is being compared.
pub struct Record<'a> {
    pub events: &'a [Event],
    pub is_complete: bool,
}

impl Obligations {
    /// The `facts` are known to hold.
    pub fn new(world: &mut World, original: Record, optimized: Record, facts: &[Term]) -> Self {
        let mut all = Self { needs: Vec::new(), claims: Vec::new() };
        let mut settled: FxHashSet<Term> = facts.iter().copied().chain([TRUE]).collect();
        let mut theirs = optimized.events.iter();
        for ours in original.events.iter().map(Some).chain(original.is_complete.then_some(None)) {
            if let Some(&Event::Needs(need)) = ours {
                all.needs.extend(settled.insert(need).then_some(need));
                continue;
            }
            let mut claims = Vec::new();
            let next = loop {
                match theirs.next() {
                    Some(&Event::Needs(need)) => claims.push(need),
                    other => break other,
                }
            };
            match (ours, next) {
                (None, None) if optimized.is_complete => {}
                (Some(ours), Some(next)) => claims.extend(equal_outputs(world, ours, next)),
                _ => claims.push(FALSE),
            }
            for claim in claims.into_iter().filter(|&claim| settled.insert(claim)) {
                all.claims.push((all.needs.len(), claim));
                if claim == FALSE {
                    return all;
                }
            }
        }
        all
    }
}

/// Conditions that together make two outputs the same.
fn equal_outputs(world: &mut World, ours: &Event, theirs: &Event) -> Vec<Term> {
    let terms = &mut world.terms;
    match (ours, theirs) {
        _ if ours == theirs => Vec::new(),
        // All NaNs print alike.
        (&Event::Prints(Style::Float, a), &Event::Prints(Style::Float, b)) => {
            let are_equal = terms.binary(Binary::Equal, a, b);
            let [a, b] = [a, b].map(|bits| terms.binary(Binary::FloatEqual, bits, bits));
            let has_number = terms.binary(Binary::Or, a, b);
            vec![terms.choice(has_number, are_equal, TRUE)]
        }
        (&Event::Prints(style, a), &Event::Prints(other, b)) if style == other => {
            vec![terms.binary(Binary::Equal, a, b)]
        }
        (Event::Hands(a), Event::Hands(b)) if a.to == b.to && a.values.len() == b.values.len() => {
            let pairs = a.values.iter().zip(&b.values);
            let mut claims: Vec<Term> =
                pairs.map(|(&a, &b)| terms.binary(Binary::Equal, a, b)).collect();
            claims.extend(a.memory.equalities(&b.memory, world));
            claims
        }
        _ => vec![FALSE],
    }
}
