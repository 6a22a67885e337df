//! One run of the paper's model: random data, adversarial owners and lying workers.

use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::{LabError, within};
use crate::decoder::{Decoder, Report};
use crate::encoder::{Encoder, Lagrange};
use crate::field::{self, Element, PrimeCharacteristicRing};
use crate::params::Params;

/// The length of every input and result in a trial.
const LANES: usize = 3;

/// How version vectors are dealt to the workers.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Split {
    /// All v^beta in turn, which keeps the largest group as small as it can be.
    Even,
    /// Each worker gets one at random.
    Random,
}

/// What the lying workers report.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Lie {
    /// Random values in every lane.
    Noise,
    /// The true result, wrong in one lane.
    OneLane,
    /// Together, a wrong polynomial that passes through D honest results of their group.
    Codeword,
    /// The true result under another group's tag.
    OtherTag,
    /// The true result under a tag that no honest worker has.
    NewTag,
}

impl Lie {
    /// Every kind of lie.
    pub const ALL: [Self; 5] =
        [Self::Noise, Self::OneLane, Self::Codeword, Self::OtherTag, Self::NewTag];
}

/// The value at `worker`'s point of the monic polynomial that is zero at the points of `others`.
///
/// With D others, adding it to a result moves that result to a wrong codeword that still agrees
/// with theirs: the most convincing lie there is.
pub fn vanishing(others: impl IntoIterator<Item = u32>, worker: u32) -> Element {
    let point = field::worker_point(worker);
    others.into_iter().map(|other| point - field::worker_point(other)).product()
}

/// The reports of one run, with the truth that they should decode to.
#[derive(Debug, Clone)]
pub struct Trial {
    params: Params,
    /// The reports, in random order. A tag is the number of a version vector.
    pub reports: Vec<Report<usize>>,
    /// Each honest owner with the target's value on its plain input.
    pub truth: Vec<(usize, Vec<Element>)>,
    /// The workers that lied.
    pub liars: Vec<u32>,
}

impl Trial {
    /// Runs `workers` workers, of whom `params.liars` lie, on a target of degree `params.degree`.
    pub fn run(
        params: Params,
        workers: u32,
        split: Split,
        lie: Lie,
        seed: u64,
    ) -> Result<Self, LabError> {
        params.check()?;
        if params.adversaries == params.owners {
            return Err(LabError::NoHonestOwner(params.owners));
        }
        let groups = within(params.groups(), 1 << 16, "tag groups")?;
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        let data = Data::random(params, &mut rng);
        let encoder = Lagrange::new(params.owners)?;

        let mut order: Vec<u32> = (0..workers).collect();
        order.shuffle(&mut rng);
        let mut reports = Vec::with_capacity(order.len());
        for (turn, &worker) in order.iter().enumerate() {
            let tag = match split {
                Split::Even => turn % groups,
                Split::Random => rng.random_range(0..groups),
            };
            let mut coded = [Element::ZERO; LANES];
            for (owner, gamma) in encoder.coefficients(worker).into_iter().enumerate() {
                field::add_scaled(&mut coded, gamma, data.input(owner, tag));
            }
            reports.push(Report { worker, tag, result: target(params.degree, &coded) });
        }

        let first_liar = workers.saturating_sub(params.liars) as usize;
        let (honest, lying) = reports.split_at_mut(first_liar);
        for report in lying.iter_mut() {
            let peers = honest.iter().filter(|peer| peer.tag == report.tag).map(|peer| peer.worker);
            match lie {
                Lie::Noise => report.result.fill_with(|| rng.random()),
                Lie::OneLane => report.result[rng.random_range(0..LANES)] += Element::ONE,
                Lie::Codeword => {
                    let peers = peers.take(params.result_degree() as usize);
                    report.result[0] += vanishing(peers, report.worker);
                }
                Lie::OtherTag => report.tag = (report.tag + 1) % groups.max(2),
                Lie::NewTag => report.tag = groups,
            }
        }
        reports.shuffle(&mut rng);

        let honest_owners = (0..params.owners).filter(|owner| !data.adversaries.contains(owner));
        let truth = honest_owners.map(|k| (k, target(params.degree, data.input(k, 0)))).collect();
        Ok(Self { params, reports, truth, liars: order.split_off(first_liar) })
    }

    /// Whether the decoder proves every honest owner's true value from these reports.
    pub fn decodes(&self) -> bool {
        let Ok(mut decoder) = Decoder::new(self.params, LANES) else {
            return false;
        };
        for report in &self.reports {
            if decoder.push(report.clone()).is_err() {
                return false;
            }
        }
        let decoding = decoder.decode();
        self.truth.iter().all(|(owner, truth)| decoding.value(*owner).as_ref() == Ok(truth))
    }
}

/// A polynomial of exactly this degree that mixes the input's elements.
fn target(degree: u32, input: &[Element; LANES]) -> Vec<Element> {
    let lane =
        |i: usize| input[i].exp_u64(u64::from(degree - 1)) * input[(i + 1) % LANES] + input[i];
    (0..LANES).map(lane).collect()
}

/// Every version of every owner's input.
struct Data {
    adversaries: Vec<usize>,
    inputs: Vec<Vec<[Element; LANES]>>,
}

impl Data {
    fn random(params: Params, rng: &mut ChaCha8Rng) -> Self {
        let mut adversaries: Vec<usize> = (0..params.owners).collect();
        adversaries.shuffle(rng);
        adversaries.truncate(params.adversaries);
        let mut inputs = Vec::with_capacity(params.owners);
        for owner in 0..params.owners {
            let versions = if adversaries.contains(&owner) { params.versions } else { 1 };
            inputs.push((0..versions).map(|_| rng.random()).collect());
        }
        Self { adversaries, inputs }
    }

    /// The owner's input in a version vector, whose number has one digit per adversary.
    fn input(&self, owner: usize, vector: usize) -> &[Element; LANES] {
        let versions = &self.inputs[owner];
        let digit = self.adversaries.iter().position(|&k| k == owner).unwrap_or(0);
        &versions[vector / versions.len().pow(digit as u32) % versions.len()]
    }
}
