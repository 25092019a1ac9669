//! Finds the highest rate that a network sustains: doubles until it fails, then bisects.

/// The search ends when the rates that held and failed are this close.
const PRECISION: f64 = 1.07;
const LEAST_RATE: f64 = 1.0;

pub(crate) struct Search {
    ceiling: f64,
    held: Option<f64>,
    failed: Option<f64>,
}

impl Search {
    pub fn up_to(ceiling: f64) -> Self {
        Self { ceiling, held: None, failed: None }
    }

    /// The rate to try after `rate`, if any.
    pub fn next(&mut self, rate: f64, sustained: bool) -> Option<f64> {
        *if sustained { &mut self.held } else { &mut self.failed } = Some(rate);
        match (self.held, self.failed) {
            (Some(held), Some(failed)) => Some((held * failed).sqrt().round())
                .filter(|next| failed > held * PRECISION && held < *next && *next < failed),
            (Some(held), None) => Some((2.0 * held).min(self.ceiling)).filter(|next| *next > held),
            (None, _) => Some((rate / 4.0).floor()).filter(|next| *next >= LEAST_RATE),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn tried(capacity: f64, ceiling: f64) -> Vec<f64> {
        let mut search = Search::up_to(ceiling);
        std::iter::successors(Some(500.0), |rate| search.next(*rate, *rate <= capacity)).collect()
    }

    #[test]
    fn it_closes_in_on_the_capacity_from_either_side() {
        for capacity in [3.0, 70.0, 500.0, 5300.0, 90_000.0] {
            let rates = tried(capacity, 1e6);
            let best = rates.iter().copied().filter(|rate| *rate <= capacity).fold(0.0, f64::max);
            assert!(best * PRECISION >= capacity && rates.len() <= 14, "{capacity}: {rates:?}");
        }
    }

    #[test]
    fn it_ends_at_the_ceiling_and_when_nothing_holds() {
        assert_eq!(tried(1e9, 1500.0), [500.0, 1000.0, 1500.0]);
        assert_eq!(tried(0.0, 1e6), [500.0, 125.0, 31.0, 7.0, 1.0]);
    }
}
