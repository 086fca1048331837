//! Chaitin's test of interference (§13.5.3), under which a copy and its source do not conflict.
//!
//! A web can share a register that is live beside it if, while either is live, the other is written
//! only by a whole copy of it. Wherever both are live they then hold the same value.

use super::code::Code;
use super::effect::Effect;
use super::places::Place;
use super::webs::{Web, Webs};

pub fn can_share(code: &Code, webs: &Webs, web: &Web, register: Place) -> bool {
    for point in web.points.iter().flat_map(Clone::clone) {
        let Some((block, at)) = webs.after[point] else { continue };
        let effect = &code.insts[block][at].effect;
        let writes_one_of_two = effect.writes.contains(register)
            || effect.writes.contains(web.place) && webs.occupied[point].contains(register);
        if writes_one_of_two && !copies_between(effect, web.place, register) {
            return false;
        }
    }
    true
}

/// A copy of a place to itself is not one: it would overwrite the other, or hide who shares it.
fn copies_between(effect: &Effect, a: Place, b: Place) -> bool {
    effect.copy.is_some_and(|copy| copy.is_wide && [(a, b), (b, a)].contains(&(copy.to, copy.from)))
}
