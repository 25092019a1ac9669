use rand::{
    RngExt, SeedableRng,
    distr::uniform::{SampleRange, SampleUniform},
    seq::{IndexedRandom, SliceRandom},
};
use rand_chacha::ChaCha8Rng;

/// A run's only source of randomness. The generator is the same on every platform.
pub struct Dice(ChaCha8Rng);

impl Dice {
    pub fn new(seed: u64) -> Self {
        Self(ChaCha8Rng::seed_from_u64(seed))
    }

    pub fn range<T: SampleUniform>(&mut self, range: impl SampleRange<T>) -> T {
        self.0.random_range(range)
    }

    pub fn percent(&mut self, chance: u32) -> bool {
        chance > 0 && self.range(0..100) < chance
    }

    pub fn one_of<T: Copy, const N: usize>(&mut self, choices: [T; N]) -> T {
        choices[self.range(0..N)]
    }

    pub fn pick<'a, T>(&mut self, choices: &'a [T]) -> Option<&'a T> {
        choices.choose(&mut self.0)
    }

    /// Each with the given chance.
    pub fn subset<T>(&mut self, chance: u32, choices: impl IntoIterator<Item = T>) -> Vec<T> {
        choices.into_iter().filter(|_| self.percent(chance)).collect()
    }

    pub fn shuffled<T>(&mut self, choices: impl IntoIterator<Item = T>) -> Vec<T> {
        let mut all = Vec::from_iter(choices);
        all.shuffle(&mut self.0);
        all
    }
}
