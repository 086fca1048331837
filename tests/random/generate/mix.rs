//! Each program's own mix of features (swarm testing; Groce and others, 2012). A fault that needs
//! three features to meet is found far sooner when most of the others stay out of the way.

use fastrand::Rng;

#[derive(Clone, Copy)]
pub enum Feature {
    Assignments,
    CountedLoops,
    OddLoops,
    PointerLoops,
    AliasLoops,
    Stores,
    Conditionals,
    Choices,
    Tangles,
    IndexChecks,
    Guards,
    Probes,
    Prints,
    Calls,
    Floats,
    Repeats,
    Crowds,
    Faults,
    NonlinearSubscripts,
    FarAddresses,
    Bytes,
    Misalignment,
    Idioms,
    Fields,
    States,
    Nests,
    Blocks,
    ReusedStack,
}

const FEATURES: usize = Feature::ReusedStack as usize + 1;

pub struct Mix([u32; FEATURES]);

impl Mix {
    pub fn new(rng: &mut Rng) -> Self {
        let mut weights = [(); FEATURES].map(|()| [0, 0, 0, 1, 1, 1, 4][rng.usize(..7)]);
        // These two are costly: one in time, and the other in what a fault keeps from running.
        for rare in [Feature::Crowds, Feature::Faults] {
            weights[rare as usize] *= u32::from(rng.u8(..4) == 0);
        }
        // Half of the programs are about little else than two or three features.
        if rng.bool() {
            weights = weights.map(|weight| u32::from(weight == 4));
            for _ in 0..rng.usize(2..4) {
                weights[rng.usize(..FEATURES)] = 12;
            }
        }
        weights[Feature::Assignments as usize] = 1;
        Self(weights)
    }

    pub fn weight(&self, feature: Feature) -> u32 {
        self.0[feature as usize]
    }

    pub fn has(&self, feature: Feature) -> bool {
        self.weight(feature) > 0
    }
}
