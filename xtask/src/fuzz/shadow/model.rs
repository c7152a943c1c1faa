//! What the store should hold. Each exception here is a limit that docs/shadow-format.md states.

use nor_sim::Stop;
use shadow::Health;

use super::history::History;

pub type Payload = Option<Vec<u8>>;

/// What `Corrupt` is reported as when each block is one bit away from a version.
pub const ONE_BIT_IN_EACH_BLOCK: &str = "Corrupt, with one wrong bit in each block";

#[derive(Clone, Default)]
pub struct Model {
    current: Payload,
    /// The versions before it, the oldest first.
    older: Vec<Payload>,
    /// The version that was lost to rot, with no save since.
    lost: Option<Payload>,
    /// Until this is set, the trial has no history.
    pub has_met_fault: bool,
}

pub enum View {
    Version {
        payload: Payload,
        health: Health,
    },
    /// There is none, and [`History::both_blocks_are_given_up`] accounts for that.
    Nothing,
}

impl Model {
    pub fn save(&mut self, payload: Payload) {
        self.older.push(std::mem::replace(&mut self.current, payload));
        self.lost = None;
    }

    pub fn save_again(&mut self) {
        self.save(self.current.clone());
    }

    fn was_ever_written(&self, payload: &Payload, history: &History) -> bool {
        *payload == self.current || self.older.contains(payload) || history.failed.contains(payload)
    }

    /// `given_up` is [`History::both_blocks_are_given_up`].
    pub fn compare(&self, view: &View, history: &History, given_up: bool) -> Result<(), String> {
        let View::Version { payload, health } = view else { return Ok(()) };
        let is_allowed = *payload == self.current
            || history.under_erase_noise().contains(payload)
            // A failed erase can put a flipped bit right.
            || history.spare_erase_failed && self.lost.as_ref() == Some(payload)
            || given_up && self.was_ever_written(payload, history);
        if !is_allowed {
            let len = |payload: &Payload| payload.as_ref().map(Vec::len);
            let (found, due) = (len(payload), len(&self.current));
            return Err(format!("a payload of {found:?} bytes is not the one of {due:?}"));
        }
        if health.fell_back && self.lost.is_none() && !history.bad_erase_follows_faint_commit() {
            return Err(format!("{health:?} with nothing lost"));
        }
        Ok(())
    }

    /// One flipped bit costs the newest version at most, never silently, and never the store.
    pub fn salvage(
        &self,
        seen: Result<&View, &Stop>,
        history: &History,
    ) -> Result<Option<Self>, String> {
        let (view, payload, health) = match seen {
            Ok(view @ View::Version { payload, health }) => (view, payload, health),
            Ok(View::Nothing) => return Ok(None),
            Err(Stop::Failed(why))
                if why == ONE_BIT_IN_EACH_BLOCK && history.spare_erase_failed =>
            {
                return Ok(None);
            }
            // The version that it fell back to has passed one read and failed the next.
            Err(Stop::Failed(why)) if why == "Corrupt" && history.spare_is_unstable => {
                return Ok(None);
            }
            Err(stop) => return Err(format!("one flipped bit gave {stop:?}")),
        };
        if health.fell_back && health.damage.is_none() {
            return Err("the damage was not located".into());
        }
        let mut model = Self { current: payload.clone(), ..self.clone() };
        if !health.fell_back {
            if self.compare(view, history, false).is_ok() {
                return Ok(Some(self.clone()));
            }
            // The bit began the commit word or flag of a save that had failed.
            if history.worn.contains(payload) {
                return Ok(Some(model));
            }
            // It was the only firm bit of a commit word or flag, so the cut save comes and goes.
            if history.unstable.contains(payload)
                || history.unstable.contains(&self.current) && self.older.last() == Some(payload)
            {
                return Ok(None);
            }
            if !history.commit_is_partial {
                return Err("other data came back, and `fell_back` is clear".into());
            }
        }
        // A failed save may have been committed after all, and so be the one before.
        let is_previous = self.older.last().unwrap_or(&None) == payload
            || *payload == self.current
            || history.failed.contains(payload);
        let was_spared = history.spare_erase_failed && self.older.contains(payload);
        if !is_previous && !was_spared {
            return Err("the store fell back to something other than the version before".into());
        }
        model.lost = Some(self.current.clone());
        // A version with weak bits may not be there at the next read.
        Ok((!history.spare_is_weak && !history.has_faint_tear).then_some(model))
    }
}
