//! The states that the promise allows a store to be in.

use super::run::Verdict;
use super::{Stop, Subject};

/// One state that the store may be in.
#[derive(Clone)]
struct Candidate<M> {
    model: M,
    /// Whether it agrees with everything read since the last power-up.
    shown: bool,
    /// Which of the states that were possible at the last acknowledged write it comes from.
    ancestor: usize,
    /// Whether a bit has flipped and has cost this state nothing so far. The flip may lie in
    /// something that only the recovery from a later fault reads.
    has_hidden_rot: bool,
}

/// What became of a store after a bit flipped.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Salvaged {
    Usable,
    /// It reported damage that its model accepts, and cannot be used any more.
    Ended,
}

/// Each interrupted operation doubles the candidates, until a later write settles it.
/// There is always at least one.
pub(super) struct Candidates<M>(Vec<Candidate<M>>);

impl<M: Clone> Candidates<M> {
    pub fn new(model: M) -> Self {
        Self(vec![Candidate { model, shown: true, ancestor: 0, has_hidden_rot: false }])
    }

    pub fn len(&self) -> usize {
        self.0.len()
    }

    pub fn first(&self) -> &M {
        &self.0[0].model
    }

    pub fn any(&self, test: impl Fn(&M) -> bool) -> bool {
        self.0.iter().any(|candidate| test(&candidate.model))
    }

    pub fn for_each(&mut self, change: impl Fn(&mut M)) {
        self.0.iter_mut().for_each(|candidate| change(&mut candidate.model));
    }

    /// After a power-up, an interrupted write may show its other outcome.
    pub fn power_up(&mut self) {
        self.0.iter_mut().for_each(|candidate| candidate.shown = true);
    }

    pub fn keep_only_shown(&mut self) {
        self.0.retain(|candidate| candidate.shown);
    }

    /// A write returned `Ok`, so earlier outcomes never change again.
    pub fn acknowledge(&mut self, write: impl Fn(&mut M)) {
        self.keep_only_shown();
        self.for_each(write);
        self.0.iter_mut().enumerate().for_each(|(index, candidate)| candidate.ancestor = index);
    }

    /// A write was interrupted, so each state may or may not have it.
    pub fn interrupt(&mut self, write: impl Fn(&mut M)) {
        let mut applied = Self(self.0.clone());
        applied.for_each(write);
        self.0.append(&mut applied.0);
    }

    /// Call this after a read that matched. That read shows which outcomes the last acknowledged
    /// write made final, so the states that descend from other outcomes are dropped.
    pub fn drop_refuted_ancestors(&mut self) {
        let shown: Vec<usize> =
            self.0.iter().filter(|it| it.shown).map(|candidate| candidate.ancestor).collect();
        self.0.retain(|candidate| shown.contains(&candidate.ancestor));
    }

    /// Clears `shown` in each state that differs from `view`. If all differ, it fails and
    /// changes none.
    pub fn compare<S: Subject<Model = M>>(&mut self, subject: &S, view: &S::View) -> Verdict {
        let compare = |it: &Candidate<M>| it.shown.then(|| subject.compare(&it.model, view));
        let results: Vec<Option<Verdict>> = self.0.iter().map(compare).collect();
        if results.contains(&Some(Ok(()))) {
            self.0
                .iter_mut()
                .zip(results)
                .for_each(|(it, result)| it.shown = result == Some(Ok(())));
            return Ok(());
        }
        let mut differences: Vec<String> = results.into_iter().filter_map(|it| it?.err()).collect();
        differences.dedup();
        Err(format!("the store matches no allowed state: {}", differences.join("; or ")))
    }

    pub fn note_rot(&mut self) {
        self.0.iter_mut().for_each(|candidate| candidate.has_hidden_rot = true);
    }

    pub fn has_hidden_rot(&self) -> bool {
        self.0.iter().any(|candidate| candidate.shown && candidate.has_hidden_rot)
    }

    /// Lets the subject judge `seen` as the cost of one flipped bit. Only one loss is
    /// excused for each state.
    pub fn salvage<S: Subject<Model = M>>(
        &mut self,
        subject: &S,
        seen: Result<&S::View, &Stop>,
    ) -> Verdict<Salvaged> {
        let (mut salvaged, mut objections, mut ended) = (Vec::new(), Vec::new(), false);
        for candidate in self.0.iter_mut().filter(|it| it.shown && it.has_hidden_rot) {
            match subject.salvage(&candidate.model, seen) {
                Ok(Some(model)) => {
                    let has_hidden_rot =
                        seen.is_ok_and(|view| subject.compare(&candidate.model, view).is_ok());
                    let ancestor = candidate.ancestor;
                    salvaged.push(Candidate { model, shown: true, ancestor, has_hidden_rot });
                    // It is replaced. The states that were refuted stay, for a later boot.
                    candidate.ancestor = usize::MAX;
                }
                Ok(None) => ended = true,
                Err(objection) => objections.push(objection),
            }
        }
        if salvaged.is_empty() {
            objections.dedup();
            return if ended { Ok(Salvaged::Ended) } else { Err(objections.join("; or ")) };
        }
        let refuted = self.0.drain(..).filter(|candidate| candidate.ancestor != usize::MAX);
        salvaged.extend(refuted.map(|candidate| Candidate { shown: false, ..candidate }));
        self.0 = salvaged;
        Ok(Salvaged::Usable)
    }
}
