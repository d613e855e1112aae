//! A crash at every operation: one run leaves a trail of moments, and each gives many crash states.

use std::collections::BTreeSet;

use fastrand::Rng;
use riffstore::internals::disk::SyncKind;

use crate::disk::Behaviour;
use crate::image::Fate;
use crate::model::Verdict;
use crate::workload::Operation;
use crate::world::{Moment, Setup, World};

/// Derives crash states from moments, and judges each.
pub struct Crasher {
    pub setup: Setup,
    pub ignored: Option<SyncKind>,
    /// How many power cuts of random outcome each moment gets, besides a kill and the cut that loses all.
    pub cuts: usize,
    /// One recovery in this many is itself crashed at every operation.
    pub nested_one_in: usize,
    pub random: Rng,
    pub states: u64,
    pub states_in_recovery: u64,
}

impl Crasher {
    pub fn new(setup: Setup, seed: u64, cuts: usize, nested_one_in: usize) -> Self {
        let random = Rng::with_seed(seed);
        Self { setup, ignored: None, cuts, nested_one_in, random, states: 0, states_in_recovery: 0 }
    }

    pub fn crash(&mut self, moment: &Moment) -> Verdict {
        self.judge(moment.clone(), true).map_err(|broken| format!("after a kill: {broken}"))?;
        self.cut_power(moment, self.cuts, true)
    }

    fn cut_power(&mut self, moment: &Moment, cuts: usize, may_nest: bool) -> Verdict {
        let mut seen = BTreeSet::new();
        for cut in 0..=cuts {
            let mut fate = if cut == 0 { Fate::lose_all() } else { Fate::random(&mut self.random) };
            let state = moment.after_power_cut(&mut fate);
            if seen.insert(fate.fingerprint) {
                self.judge(state, may_nest).map_err(|broken| format!("after power cut {cut}: {broken}"))?;
            }
        }
        Ok(())
    }

    fn judge(&mut self, state: Moment, may_nest: bool) -> Verdict {
        self.states += 1;
        self.states_in_recovery += u64::from(!may_nest);
        let keeps_trail = may_nest && self.random.usize(..self.nested_one_in) == 0;
        let behaviour = Behaviour { ignored: self.ignored, keeps_trail, ..Behaviour::default() };
        let mut world = World::at(state, self.setup, self.random.u64(..), behaviour);
        world.judge_recovery()?;
        world.take_moments().iter().enumerate().try_for_each(|(position, moment)| {
            self.cut_power(moment, 1, false).map_err(|broken| format!("at moment {position} of recovery: {broken}"))
        })
    }

    pub fn world(&self, seed: u64) -> World {
        World::new(self.setup, seed, Behaviour { ignored: self.ignored, keeps_trail: true, ..Behaviour::default() })
    }

    /// Runs one operation, and crashes it everywhere. Returns its moments.
    pub fn step(&mut self, world: &mut World, operation: impl FnOnce(&mut World) -> Verdict) -> Verdict<Vec<Moment>> {
        operation(world)?;
        world.judge_reads()?;
        let moments = world.take_moments();
        for (position, moment) in moments.iter().enumerate() {
            self.crash(moment).map_err(|broken| format!("moment {position} of {}: {broken}", moments.len()))?;
        }
        Ok(moments)
    }

    /// Runs a random workload. Now and then it goes on from a crash in the middle of an operation.
    pub fn run(&mut self, seed: u64, steps: usize) -> Verdict {
        let (mut world, mut next) = (self.world(seed), ("first start", World::start as Operation));
        for step in 0..steps {
            let place = |broken| format!("seed {seed}, step {step} ({}): {broken}\n{:?}", next.0, Setup::of_seed(seed));
            let mut moments = self.step(&mut world, next.1).map_err(place)?;
            next = world.choose();
            if !moments.is_empty() && world.random.u8(..8) == 0 {
                let moment = moments.swap_remove(world.random.usize(..moments.len()));
                let cut = moment.after_power_cut(&mut Fate::random(&mut world.random));
                let is_kill = world.random.bool();
                world.crash_to(if is_kill { moment } else { cut });
                next = ("recovery", World::start);
            }
        }
        Ok(())
    }
}

#[test]
fn no_crash_breaks_a_promise() {
    let (seeds, is_long) = crate::seeds(0..4);
    let (mut states, mut in_recovery) = (0, 0);
    for seed in seeds.clone() {
        let (cuts, nested_one_in, steps) = if is_long { (6, 40, 40) } else { (1, 150, 12) };
        let mut crasher = Crasher::new(Setup::of_seed(seed), seed, cuts, nested_one_in);
        crasher.run(seed, steps).unwrap_or_else(|broken| panic!("{broken}"));
        (states, in_recovery) = (states + crasher.states, in_recovery + crasher.states_in_recovery);
    }
    println!("seeds {seeds:?}: {states} crash states, {in_recovery} of them from a second crash");
}
